import type { BodyProblem, Named } from "./vm-methods.js";

/** One call to a provider. */
export interface Call {
  readonly path: string;
  /** Every `authorization` value that the call carries. */
  readonly authorization: readonly string[];
  /** The provider that is being called, if known: its type, and its resource as `namespace/name`. */
  readonly provider?: string | undefined;
  readonly providerName?: string | undefined;
  /** The client certificate that Envoy verified: its name, and its URL-encoded PEM. */
  readonly principal?: string | undefined;
  readonly certificate?: string | undefined;
  /** What its body names, or why that cannot be known. */
  readonly body: Named | BodyProblem;
}
