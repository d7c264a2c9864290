import type { VerifiedToken } from "../tokens/verify.js";
import { isObsolete, KINDS, type Kind, type Revocation } from "./revocation.js";

/** What this process knows to be revoked. A store only ever adds to it, so one that loses data un-revokes nothing. */
export class RevocationList {
  /** False until a store has been read whole. Until then no token may pass. */
  synced: boolean;
  readonly #byKind: Readonly<Record<Kind, Map<string, Revocation>>> = {
    token: new Map(),
    jti: new Map(),
    subject: new Map(),
    tenant: new Map(),
  };

  constructor({ hasStore }: { hasStore: boolean }) {
    this.synced = !hasStore;
  }

  get size(): number {
    return KINDS.reduce((sum, kind) => sum + this.#byKind[kind].size, 0);
  }

  add(revocation: Revocation): void {
    const entries = this.#byKind[revocation.kind];
    const known = entries.get(revocation.value);
    if (!known || known.revokedAt < revocation.revokedAt) entries.set(revocation.value, revocation);
  }

  covers({ contentDigest, claims }: VerifiedToken): boolean {
    const { token, jti, subject, tenant } = this.#byKind;
    return (
      token.has(contentDigest) ||
      (claims.tokenId !== undefined && jti.has(claims.tokenId)) ||
      wasIssuedBy(subject.get(claims.subject), claims.issuedAt) ||
      (claims.tenant !== undefined && wasIssuedBy(tenant.get(claims.tenant), claims.issuedAt))
    );
  }

  entries(): Revocation[] {
    return KINDS.flatMap((kind) => [...this.#byKind[kind].values()]);
  }

  /** Drops and returns the entries whose token can no longer be valid. */
  sweep(now: number): Revocation[] {
    const obsolete = [...this.#byKind.token.values()].filter((entry) => isObsolete(entry, now));
    for (const { value } of obsolete) this.#byKind.token.delete(value);
    return obsolete;
  }
}

/** A token with no `iat` cannot show that it came later. */
function wasIssuedBy(revocation: Revocation | undefined, issuedAt: number | undefined): boolean {
  return revocation !== undefined && (issuedAt === undefined || Math.floor(issuedAt) <= revocation.revokedAt);
}
