import type { Logger } from "pino";
import type { KeySet, PublicKey } from "./public-keys.js";

/** One issuer's keys as they now stand. */
export class KeyRing {
  #keys = new Map<string, PublicKey>();

  get size(): number {
    return this.#keys.size;
  }

  replace({ keys, skipped }: KeySet, log: Logger): void {
    for (const problem of skipped) log.warn(`skipped a key: ${problem}`);
    this.#keys = new Map(keys.map((key) => [key.fingerprint, key]));
  }

  holds(key: PublicKey): boolean {
    return this.#keys.has(key.fingerprint);
  }

  /** The keys that could have signed a token. A missing `kid`, on either side, matches any. */
  matching(kid: string | undefined): PublicKey[] {
    return [...this.#keys.values()].filter((key) => kid === undefined || key.kid === undefined || key.kid === kid);
  }
}
