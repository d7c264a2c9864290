import type { Identity } from "../tokens/claims.js";
import type { Rule } from "./methods.js";
import type { RateLimit } from "./sliding-window.js";

export interface Tenant {
  readonly name: string;
  readonly allowedScopes: readonly string[];
  readonly rateLimit?: RateLimit | undefined;
}

/** Who may do what. Durations are in milliseconds. */
export interface Policy {
  /** Denials are recorded and not enforced. The decision itself is the same. */
  readonly shadow: boolean;
  readonly clockSkew: number;
  readonly scopes: ReadonlySet<string>;
  readonly methods: ReadonlyMap<string, Rule>;
  readonly unmappedMethods: Rule;
  /** Undefined where no tenant has a ceiling. */
  readonly tenants: ReadonlyMap<string, Tenant> | undefined;
  /** Callers that need no token, by the name in their client certificate. */
  readonly principals: ReadonlyMap<string, Identity>;
}

export function ruleFor(path: string, policy: Policy): Rule {
  return policy.methods.get(path) ?? policy.unmappedMethods;
}
