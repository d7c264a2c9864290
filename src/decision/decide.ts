import { LIMITS } from "../input/limits.js";
import type { RevocationList } from "../revocation/list.js";
import type { TokenCache } from "../tokens/cache.js";
import { certificateThumbprint } from "../tokens/certificate-binding.js";
import type { Identity } from "../tokens/claims.js";
import type { VerifiedToken } from "../tokens/verify.js";
import type { Call } from "./call.js";
import { type Decision, deny } from "./decision.js";
import { covers, describeRule, isHealthMethod, isMethodPath } from "./methods.js";
import { type Policy, ruleFor } from "./policy.js";
import { whyNotClaimedProvider, whyNotTenantsProvider } from "./provider-step.js";
import type { Reason } from "./reasons.js";
import type { RateLimiter } from "./sliding-window.js";
import { type Owners, refuseVm } from "./vm-step.js";

/** All that a decision depends on besides the call. */
export interface Authority {
  readonly policy: Policy;
  readonly tokens: TokenCache;
  readonly revocations: RevocationList;
  readonly owners: Owners;
  readonly limiter: RateLimiter;
  /** Milliseconds since 1970. */
  readonly now: () => number;
}

/** The decision. The first step that fails gives the answer. */
export async function decide(call: Call, authority: Authority): Promise<Decision> {
  if (!isMethodPath(call.path)) return deny("path_invalid");
  if (isHealthMethod(call.path)) return { allowed: true, scopes: [] };

  const [authorization] = call.authorization;
  if (authorization === undefined) {
    // Only here: a bad token never falls back to the certificate.
    const known = call.principal ? authority.policy.principals.get(call.principal) : undefined;
    return known ? authorize(known, undefined, call, authority) : deny("token_missing");
  }
  // Envoy joins repeated headers with a comma, which no JWT contains.
  if (call.authorization.length > 1 || authorization.includes(",")) return deny("token_multiple");
  const scheme = BEARER.exec(authorization);
  if (!scheme) return deny("scheme_invalid");
  const text = authorization.slice(scheme[0].length).trimEnd();
  if (text.length > LIMITS.token.bytes) return deny("token_too_large");

  const token = await authority.tokens.verify(text);
  if (typeof token === "string") return deny(token);
  const problem = whyNotInForce(token, authority) ?? whyNotTheHolder(token, call);
  if (problem) return deny(problem, token.claims);

  return authorize(token.claims, token.issuer.tenants, call, authority);
}

// Repeated, for a token that was pasted with its scheme already on.
const BEARER = /^[ \t]*(?:bearer[ \t]+)+/i;

/** The checks whose answer can change while a token is cached. */
export function whyNotInForce(token: VerifiedToken, { policy, revocations, now }: Authority): Reason | undefined {
  const { claims } = token;
  const seconds = now() / 1000;
  const skew = policy.clockSkew / 1000;
  if (claims.expiresAt <= seconds - skew) return "token_expired";
  if (claims.notBefore !== undefined && claims.notBefore > seconds + skew) return "token_not_yet_valid";
  if (claims.issuedAt !== undefined && claims.issuedAt > seconds + skew) return "token_issued_in_future";
  if (revocations.covers(token)) return "token_revoked";
  return revocations.synced ? undefined : "revocations_unavailable";
}

function whyNotTheHolder({ claims }: VerifiedToken, { certificate }: Call): Reason | undefined {
  if (claims.boundTo === undefined) return undefined;
  if (!certificate) return "certificate_missing";
  return certificateThumbprint(certificate) === claims.boundTo ? undefined : "certificate_mismatch";
}

function authorize(
  identity: Identity,
  issuerTenants: ReadonlySet<string> | undefined,
  call: Call,
  { policy, owners, limiter, now }: Authority,
): Decision {
  const wrongProvider = whyNotClaimedProvider(identity, call);
  if (wrongProvider) return deny(wrongProvider, identity);

  const name = identity.tenant;
  if (name === undefined && (policy.tenants || issuerTenants)) return deny("tenant_missing", identity);
  if (name !== undefined && issuerTenants && !issuerTenants.has(name)) return deny("tenant_not_allowed", identity);
  const tenant = name === undefined ? undefined : policy.tenants?.get(name);
  if (policy.tenants && !tenant) return deny("tenant_unknown", identity);
  const foreignProvider = tenant && whyNotTenantsProvider(tenant, call);
  if (foreignProvider) return deny(foreignProvider, identity);
  const scopes = tenant ? identity.scopes.filter((scope) => tenant.allowedScopes.includes(scope)) : identity.scopes;

  const rule = ruleFor(call.path, policy);
  if (!covers(scopes, rule)) {
    const fix = covers(identity.scopes, rule)
      ? "which is beyond the tenant's allowedScopes; ask the operator to widen them"
      : "which the caller lacks; get a token that has it";
    return deny("scope_missing", identity, `This method needs ${describeRule(rule)}, ${fix}.`);
  }

  const foreignVm = refuseVm(identity, tenant, call, owners);
  if (foreignVm) return foreignVm;

  const retryAfter = tenant?.rateLimit ? limiter.take(tenant.name, tenant.rateLimit, now()) : 0;
  if (retryAfter > 0) {
    const message = `The tenant is over its rate limit; retry in ${Math.ceil(retryAfter / 1000)} s.`;
    return { ...deny("rate_limited", identity, message), retryAfter };
  }

  return { allowed: true, identity, scopes };
}
