import { isObject, type JsonObject } from "../input/json.js";

/** Who is calling, as their credential says and before any tenant's ceiling. */
export interface Identity {
  readonly subject: string;
  readonly tenant?: string | undefined;
  readonly provider?: string | undefined;
  readonly scopes: readonly string[];
  /** Patterns of the only VMs that it may reach. Undefined where it sets no limit of its own. */
  readonly vms?: readonly string[] | undefined;
  readonly tokenId?: string | undefined;
  /** The claims that `claimHeaders` asks for, by header name. */
  readonly headerClaims?: readonly (readonly [header: string, value: unknown])[];
}

/** The claims that we act on. Times are in seconds since 1970. */
export interface Claims extends Identity {
  readonly expiresAt: number;
  readonly notBefore: number | undefined;
  readonly issuedAt: number | undefined;
  /** The thumbprint of the client certificate that must accompany the token. */
  readonly boundTo: string | undefined;
}

export interface ClaimRules {
  readonly audiences: readonly string[] | "any";
  /** Where this issuer keeps a claim, if not under our name for it. */
  readonly claimNames: { readonly [claim in "subject" | "tenant" | "provider" | "scope"]?: string | undefined };
  readonly claimHeaders: Readonly<Record<string, string>>;
}

export type ClaimProblem =
  | "audience_missing"
  | "audience_mismatch"
  | "subject_missing"
  | "expiry_missing"
  | "claim_invalid"
  | "binding_unsupported";

/** Reads the payload of a token whose signature has been verified. */
export function readClaims(payload: JsonObject, rules: ClaimRules): Claims | ClaimProblem {
  const { audiences, claimNames: names } = rules;
  if (audiences !== "any") {
    const claimed = listOf(payload.aud);
    if (claimed.length === 0) return "audience_missing";
    if (!audiences.some((audience) => claimed.includes(audience))) return "audience_mismatch";
  }

  const [subject, tenant, provider, tokenId] = [
    claimAt(payload, names.subject ?? "sub"),
    claimAt(payload, names.tenant ?? "tenant"),
    claimAt(payload, names.provider ?? "provider"),
    payload.jti,
  ].map(nameOf);
  const [expiresAt, notBefore, issuedAt] = [payload.exp, payload.nbf, payload.iat].map(timeOf);
  if (subject === undefined) return "subject_missing";
  if (expiresAt === undefined) return "expiry_missing";
  // A restriction that cannot be read must not be taken for an absent one.
  if (subject === INVALID || tenant === INVALID || provider === INVALID || tokenId === INVALID) return "claim_invalid";
  if (expiresAt === INVALID || notBefore === INVALID || issuedAt === INVALID) return "claim_invalid";
  const vms = vmsOf(payload.vms);
  if (vms === INVALID) return "claim_invalid";

  // A token that is bound in a way we cannot check, such as DPoP, must not work for whoever bears it.
  const cnf = payload.cnf ?? undefined;
  const boundTo =
    isObject(cnf) && Object.keys(cnf).length === 1 && typeof cnf["x5t#S256"] === "string" ? cnf["x5t#S256"] : undefined;
  if (cnf !== undefined && boundTo === undefined) return "binding_unsupported";

  const scopeClaims = names.scope === undefined ? [payload.scope, payload.scp] : [claimAt(payload, names.scope)];
  const scopes = [...new Set(scopeClaims.flatMap(scopesOf))];
  const headerClaims = Object.entries(rules.claimHeaders).map(
    ([name, path]) => [name, claimAt(payload, path)] as const,
  );
  return {
    subject,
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

export function splitScopes(text: string): string[] {
  return text.split(/[ \t\r\n]+/).filter(Boolean);
}

const INVALID = Symbol("invalid");

/** Dots part the steps of a path, but also occur in names such as `https://example.com/roles`: the longest name wins. */
function claimAt(object: JsonObject, path: string): unknown {
  if (Object.hasOwn(object, path)) return object[path];
  for (let dot = path.lastIndexOf("."); dot > 0; dot = path.lastIndexOf(".", dot - 1)) {
    const name = path.slice(0, dot);
    const inner = Object.hasOwn(object, name) ? object[name] : undefined;
    if (isObject(inner)) return claimAt(inner, path.slice(dot + 1));
  }
  return undefined;
}

function listOf(value: unknown): readonly unknown[] {
  if (value === undefined || value === null) return [];
  return Array.isArray(value) ? value : [value];
}

/** Go writes an unset string as "", and identity providers write ids as numbers or as lists of one. */
function nameOf(claim: unknown): string | undefined | typeof INVALID {
  const value: unknown = Array.isArray(claim) && claim.length === 1 ? claim[0] : claim;
  if (value === undefined || value === null || value === "") return undefined;
  return typeof value === "string" || Number.isSafeInteger(value) ? String(value) : INVALID;
}

function timeOf(claim: unknown): number | undefined | typeof INVALID {
  if (claim === undefined || claim === null) return undefined;
  return typeof claim === "number" && Number.isFinite(claim) ? claim : INVALID;
}

/** Go writes an empty list as null, so that is no VM, and not every VM. Proxmox's ids are numbers. */
function vmsOf(claim: unknown): string[] | undefined | typeof INVALID {
  if (claim === undefined) return undefined;
  if (typeof claim === "string") return splitScopes(claim);
  const items = listOf(claim);
  return items.every((item) => typeof item === "string" || Number.isSafeInteger(item)) ? items.map(String) : INVALID;
}

/** A list's items are never split: a role named "not admin" must not grant `admin`. */
function scopesOf(claim: unknown): string[] {
  if (typeof claim === "string") return splitScopes(claim);
  return listOf(claim).filter((item): item is string => typeof item === "string" && item !== "");
}
