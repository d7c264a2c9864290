import { isObject, type JsonObject } from "../input/json.js";
import { type Binding, identitiesOf } from "./bindings.js";
import { claimAt, INVALID, listOf, nameOf, scopesOf, tenantOf, timeOf, vmsOf } from "./claim-values.js";
import { type Conditions, unmetClaims } from "./conditions.js";
import { whyNotForCalls } from "./token-type.js";

/** Who is calling, as their credential says and before any tenant's ceiling. */
export interface Identity {
  readonly subject: string;
  /** The verified `iss`. A principal has none. */
  readonly issuer?: string | undefined;
  readonly tenant?: string | undefined;
  readonly provider?: string | undefined;
  readonly scopes: readonly string[];
  /** Patterns of the only VMs that it may reach. Undefined where it sets no limit of its own. */
  readonly vms?: readonly string[] | undefined;
  /** For an identity from a binding, the token's own claims, whose limits hold as well. */
  readonly within?: Identity;
  /** Digests: of its issuer's rules, of the bindings that it fits, and of all that it was held against. */
  readonly basis?: {
    readonly rules?: string | undefined;
    readonly bindings?: readonly string[] | undefined;
    readonly among?: string | undefined;
  };
  readonly tokenId?: string | undefined;
  /** The claims that `claimHeaders` asks for, by header name. */
  readonly headerClaims?: readonly (readonly [header: string, value: unknown])[] | undefined;
}

/** The claims that we act on. Times are in seconds since 1970. Under bindings there is no tenant and no scope here. */
export interface Claims extends Identity {
  readonly expiresAt: number;
  readonly notBefore: number | undefined;
  readonly issuedAt: number | undefined;
  /** The thumbprint of the client certificate that must accompany the token. */
  readonly boundTo: string | undefined;
}

export interface ClaimRules {
  readonly issuer: string;
  readonly audiences: readonly string[] | "any";
  /** The tenants that it may speak for, or undefined for any. */
  readonly tenants?: ReadonlySet<string> | undefined;
  readonly tokenType?: string | undefined;
  readonly require?: Conditions | undefined;
  readonly bindings?: readonly Binding[] | undefined;
  /** Of the rules that decide whether a token is accepted, and of the bindings' conditions. The own issuer has neither. */
  readonly digest?: string;
  readonly bindingsDigest?: string | undefined;
  readonly claimNames: ClaimNames;
  readonly claimHeaders: Readonly<Record<string, string>>;
}

/** Where an issuer keeps each claim. */
export interface ClaimNames {
  readonly subject: string;
  readonly tenant: string;
  readonly provider: string;
  readonly scope: readonly string[];
}

export const CLAIM_NAMES: ClaimNames = {
  subject: "sub",
  tenant: "tenant",
  provider: "provider",
  scope: ["scope", "scp"],
};

/** A token that its issuer's rules accept. */
export interface AcceptedToken {
  readonly claims: Claims;
  /** Who it can be, in the order in which they are tried. None if it fits no binding. */
  readonly identities: readonly Identity[];
  readonly issuer: ClaimRules;
}

/** A message names claims as the configuration does, and never repeats a token's text. */
export interface ClaimProblem {
  readonly reason:
    | "token_type_not_allowed"
    | "audience_missing"
    | "audience_mismatch"
    | "claim_mismatch"
    | "subject_missing"
    | "expiry_missing"
    | "claim_invalid"
    | "binding_unsupported";
  readonly message?: string;
}

/** Holds a token whose signature has been verified against its issuer's rules. */
export function acceptToken(header: JsonObject, payload: JsonObject, issuer: ClaimRules): AcceptedToken | ClaimProblem {
  const read = whyNotForCalls(header, payload, issuer) ?? whyNotForUs(payload, issuer) ?? readClaims(payload, issuer);
  if ("reason" in read) return read;
  const fitting = issuer.bindings?.filter(({ when }) => unmetClaims(payload, when).length === 0);
  const bindings = fitting && [...new Set(fitting.map(({ digest }) => digest))];
  const claims = { ...read, basis: { rules: issuer.digest, bindings, among: issuer.bindingsDigest } };
  return { claims, identities: fitting ? identitiesOf(claims, fitting) : [claims], issuer };
}

function whyNotForUs(payload: JsonObject, { audiences, require = {} }: ClaimRules): ClaimProblem | undefined {
  if (audiences !== "any") {
    const claimed = listOf(payload.aud);
    if (claimed.length === 0) return { reason: "audience_missing" };
    if (!audiences.some((audience) => claimed.includes(audience))) return { reason: "audience_mismatch" };
  }
  const [unmet] = unmetClaims(payload, require);
  if (unmet === undefined) return undefined;
  return {
    reason: "claim_mismatch",
    message: `The token's ${unmet} is absent, or not what is required here; get another.`,
  };
}

function readClaims(payload: JsonObject, rules: ClaimRules): Claims | ClaimProblem {
  const { issuer, claimNames: names, bindings } = rules;
  const subject = nameOf(claimAt(payload, names.subject));
  const tenant = bindings ? undefined : tenantOf(claimAt(payload, names.tenant));
  const provider = nameOf(claimAt(payload, names.provider));
  const tokenId = nameOf(payload.jti);
  const vms = vmsOf(payload.vms);
  const [expiresAt, notBefore, issuedAt] = [payload.exp, payload.nbf, payload.iat].map(timeOf);
  if (subject === undefined) {
    return { reason: "subject_missing", message: `The token has no ${names.subject}; get one that names its subject.` };
  }
  if (expiresAt === undefined) return { reason: "expiry_missing" };
  // A restriction that cannot be read must not be taken for an absent one.
  if (subject === INVALID) return invalid(names.subject, "one string");
  if (tenant === INVALID) return invalid(names.tenant, "one string");
  if (provider === INVALID) return invalid(names.provider, "one string");
  if (tokenId === INVALID) return invalid("jti", "one string");
  if (vms === INVALID) return invalid("vms", "a list of strings");
  if (expiresAt === INVALID) return invalid("exp", "a number");
  if (notBefore === INVALID) return invalid("nbf", "a number");
  if (issuedAt === INVALID) return invalid("iat", "a number");

  // A token that is bound in a way we cannot check, such as DPoP, must not work for whoever bears it.
  const cnf = payload.cnf ?? undefined;
  const boundTo =
    isObject(cnf) && Object.keys(cnf).length === 1 && typeof cnf["x5t#S256"] === "string" ? cnf["x5t#S256"] : undefined;
  if (cnf !== undefined && boundTo === undefined) return { reason: "binding_unsupported" };

  const scopes = bindings ? [] : [...new Set(names.scope.flatMap((name) => scopesOf(claimAt(payload, name))))];
  const headerClaims = Object.entries(rules.claimHeaders).map(
    ([name, path]) => [name, claimAt(payload, path)] as const,
  );
  return {
    subject,
    issuer,
    tenant,
    provider,
    scopes,
    vms,
    tokenId,
    headerClaims,
    expiresAt,
    notBefore,
    issuedAt,
    boundTo,
  };
}

function invalid(claim: string, form: string): ClaimProblem {
  return { reason: "claim_invalid", message: `The token's ${claim} is not ${form}; get one in which it is.` };
}
