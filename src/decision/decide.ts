import { LIMITS } from "../input/limits.js";
import type { TokenCache } from "../tokens/cache.js";
import type { Claims, Identity } from "../tokens/claims.js";
import { covers, describeRule, isHealthMethod, isMethodPath } from "./methods.js";
import { type Policy, ruleFor } from "./policy.js";
import { REASONS, type Reason } from "./reasons.js";

/** One call to a provider. */
export interface Call {
  readonly path: string;
  /** Every `authorization` value that the call carries. */
  readonly authorization: readonly string[];
  /** The provider that is being called, if known. */
  readonly provider?: string | undefined;
}

/** All that a decision depends on besides the call. */
export interface Authority {
  readonly policy: Policy;
  readonly tokens: TokenCache;
  /** Milliseconds since 1970. */
  readonly now: () => number;
}

/** `identity` is only ever a verified one, and `scopes` are those of its scopes that count. */
export type Decision =
  { readonly allowed: true; readonly identity?: Identity; readonly scopes: readonly string[] } | Denial;

export interface Denial {
  readonly allowed: false;
  readonly reason: Reason;
  readonly message: string;
  readonly identity?: Identity | undefined;
}

/** The decision. The first step that fails gives the answer. */
export async function decide(call: Call, authority: Authority): Promise<Decision> {
  if (!isMethodPath(call.path)) return deny("path_invalid");
  if (isHealthMethod(call.path)) return { allowed: true, scopes: [] };

  const [authorization] = call.authorization;
  if (authorization === undefined) return deny("token_missing");
  // Envoy joins repeated headers with a comma, which no JWT contains.
  if (call.authorization.length > 1 || authorization.includes(",")) return deny("token_multiple");
  const scheme = BEARER.exec(authorization);
  if (!scheme) return deny("scheme_invalid");
  const text = authorization.slice(scheme[0].length).trimEnd();
  if (text.length > LIMITS.token.bytes) return deny("token_too_large");

  const token = await authority.tokens.verify(text);
  if (typeof token === "string") return deny(token);
  const lapsed = whyNotInForce(token.claims, authority);
  if (lapsed) return deny(lapsed, token.claims);

  return authorize(token.claims, call, authority);
}

// Repeated, for a token that was pasted with its scheme already on.
const BEARER = /^[ \t]*(?:bearer[ \t]+)+/i;

/** The checks whose answer can change while a token is cached. */
export function whyNotInForce(claims: Claims, { policy, now }: Authority): Reason | undefined {
  const seconds = now() / 1000;
  const skew = policy.clockSkew / 1000;
  if (claims.expiresAt <= seconds - skew) return "token_expired";
  if (claims.notBefore !== undefined && claims.notBefore > seconds + skew) return "token_not_yet_valid";
  if (claims.issuedAt !== undefined && claims.issuedAt > seconds + skew) return "token_issued_in_future";
  return undefined;
}

function authorize(identity: Identity, call: Call, { policy }: Authority): Decision {
  if (identity.provider !== undefined && call.provider !== undefined && identity.provider !== call.provider) {
    return deny("provider_mismatch", identity);
  }

  const tenant = identity.tenant === undefined ? undefined : policy.tenants?.get(identity.tenant);
  if (policy.tenants && !tenant)
    return deny(identity.tenant === undefined ? "tenant_missing" : "tenant_unknown", identity);
  const scopes = tenant ? identity.scopes.filter((scope) => tenant.allowedScopes.includes(scope)) : identity.scopes;

  const rule = ruleFor(call.path, policy);
  if (!covers(scopes, rule)) {
    const fix = covers(identity.scopes, rule)
      ? "which is beyond the tenant's allowedScopes; ask the operator to widen them"
      : "which the caller lacks; get a token that has it";
    return deny("scope_missing", identity, `This method needs ${describeRule(rule)}, ${fix}.`);
  }

  return { allowed: true, identity, scopes };
}

export function deny(reason: Reason, identity?: Identity, message: string = REASONS[reason].message): Denial {
  return { allowed: false, reason, message, identity };
}
