import type { Decision, Denial } from "../decision/decision.js";
import { VM_METHODS } from "../decision/vm-methods.js";
import type { Identity } from "../tokens/claims.js";
import type { Codec } from "./messages.js";
import type { CheckedCall } from "./request.js";
import { allowResponse, denyResponse, type Forwarding } from "./response.js";

/** Encoded answers under one configuration. Encoding costs more than deciding, so each is encoded once. */
export class Answers {
  readonly #codec: Codec;
  readonly #forwarding: Forwarding;
  readonly #shadow: boolean;
  // Kept as text, because a small Buffer pins the whole 8 KiB slab that it was cut from.
  readonly #allows = new WeakMap<Identity, string>();
  // Messages come from the reasons and the configuration, never from callers, so this stays small.
  readonly #denials = new Map<string, Buffer>();

  constructor(codec: Codec, forwarding: Forwarding, shadow: boolean) {
    this.#codec = codec;
    this.#forwarding = forwarding;
    this.#shadow = shadow;
  }

  to(decision: Decision, call: CheckedCall | undefined): Buffer {
    const forgedHeaders = call?.forgedHeaders ?? [];
    // In shadow mode a denied call goes through, but as nobody.
    if (!decision.allowed) return this.#shadow ? this.#allow(undefined, [], forgedHeaders) : this.#deny(decision, call);
    const { identity, scopes } = decision;
    if (!identity || forgedHeaders.length > 0) return this.#allow(identity, scopes, forgedHeaders);

    const kept = this.#allows.get(identity);
    if (kept !== undefined) return Buffer.from(kept, "latin1");
    const answer = this.#allow(identity, scopes, []);
    this.#allows.set(identity, answer.toString("latin1"));
    return answer;
  }

  #allow(identity: Identity | undefined, scopes: readonly string[], forgedHeaders: readonly string[]): Buffer {
    return this.#codec.encode(allowResponse(identity, scopes, forgedHeaders, this.#forwarding));
  }

  #deny(denial: Denial, call: CheckedCall | undefined): Buffer {
    // This is how `probe` sees, with no token and no effect, whether Envoy sends bodies.
    const isAsked = denial.reason === "token_missing" && call && VM_METHODS.has(call.path);
    const body = isAsked ? (typeof call.body === "string" ? call.body : "whole") : undefined;
    const key = body ?? denial.message;
    const answer = this.#denials.get(key) ?? this.#codec.encode(denyResponse(denial, body));
    if (denial.retryAfter === undefined) this.#denials.set(key, answer);
    return answer;
  }
}
