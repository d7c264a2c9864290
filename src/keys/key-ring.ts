import type { Logger } from "pino";
import type { KeySet, PublicKey } from "./public-keys.js";

/** One issuer's keys as they now stand. */
export class KeyRing {
  /** When the keys were last read from their source, in milliseconds since 1970. */
  loadedAt: number | undefined;
  /** Goes up whenever a key is added. */
  version = 0;
  #keys = new Map<string, PublicKey>();
  #skipped: readonly string[] = [];

  get size(): number {
    return this.#keys.size;
  }

  replace({ keys, skipped }: KeySet, log: Logger): void {
    for (const problem of skipped) if (!this.#skipped.includes(problem)) log.warn(`skipped a key: ${problem}`);
    this.#skipped = skipped;
    if (!keys.every((key) => this.holds(key))) this.version++;
    // Cached tokens refer to their key, so one that stays must not be held once for each load.
    this.#keys = new Map(keys.map((key) => [key.fingerprint, this.#keys.get(key.fingerprint) ?? key]));
    this.loadedAt = Date.now();
  }

  holds(key: PublicKey): boolean {
    return this.#keys.has(key.fingerprint);
  }

  /** The keys that could have signed a token. A missing `kid`, on either side, matches any. */
  matching(kid: string | undefined): PublicKey[] {
    return [...this.#keys.values()].filter((key) => kid === undefined || key.kid === undefined || key.kid === kid);
  }

  /** Gives the source a moment to supply new keys. A file has nothing more to give. */
  async lookAgain(): Promise<void> {}
}
