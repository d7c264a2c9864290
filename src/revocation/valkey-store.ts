import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "pino";
import { messageOf } from "../input/input-error.js";
import { parseJson } from "../input/json.js";
import type { Reloader } from "../input/reloader.js";
import type { RevocationList } from "./list.js";
import { formatRevocation, parseRevocation, type Revocation } from "./revocation.js";
import type { RevocationStore } from "./store.js";
import type { Valkey } from "./valkey.js";

/** A sorted set of entries, scored in the order in which they arrived. The suffix is the format's version. */
const KEY = "virtrigaud-authz:revocations:v1";
const PAGE = 1000;
const POLL_MS = 200;
const SWEEP_MS = 60_000;

// Scores start from the server's clock, so that a set that was lost and refilled never repeats one.
const APPEND = `
local time = redis.call('TIME')
local last = tonumber(redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2]) or 0
local base = math.max(time[1] * 1000000 + time[2], last)
for index, member in ipairs(ARGV) do
  redis.call('ZADD', KEYS[1], 'NX', string.format('%.0f', base + index), member)
end`;

/** Readers poll for what follows the last entry that they saw, so an outage cannot make them miss one. */
export class ValkeyStore implements RevocationStore {
  readonly #valkey: Valkey;
  readonly #damaged = new Set<string>();
  #last: { readonly member: string; readonly score: string } | undefined;
  #storeLostEntries = false;

  constructor(valkey: Valkey) {
    this.#valkey = valkey;
  }

  add(revocation: Revocation): Promise<void> {
    return this.#append([revocation]);
  }

  async readInto(list: RevocationList): Promise<void> {
    while (await this.#readPage(list));
    for (const member of this.#damaged) {
      if ((await this.#valkey.run((client) => client.zscore(KEY, member))) !== null) {
        throw new Error(
          `${this.#valkey.name}: ${KEY} holds a damaged entry, ${member.slice(0, 200)}. Remove it with ZREM.`,
        );
      }
      this.#damaged.delete(member);
    }
    list.synced = true;
  }

  follow(list: RevocationList, _reloader: Reloader, log: Logger): () => number {
    let syncedAt = Date.now();
    let sweptAt = 0;
    let problem: string | undefined;
    const poll = async (): Promise<void> => {
      await this.readInto(list);
      syncedAt = Date.now();
      if (this.#storeLostEntries || (!this.#last && list.size > 0)) await this.#restore(list, log);
      if (syncedAt - sweptAt < SWEEP_MS) return;
      sweptAt = syncedAt;
      await this.#sweep(list);
    };
    void (async () => {
      for (; ; await delay(POLL_MS, undefined, { ref: false })) {
        const failure = await poll().then(() => undefined, messageOf);
        if (failure !== problem) {
          if (failure) log.error(`revocations not synced: ${failure}`);
          else log.info("revocations synced again");
        }
        problem = failure;
      }
    })();
    return () => (Date.now() - syncedAt) / 1000;
  }

  /** Returns whether there may be more. */
  async #readPage(list: RevocationList): Promise<boolean> {
    const last = this.#last;
    const page = await this.#valkey.run((client) =>
      client.zrangebyscore(KEY, last?.score ?? "-inf", "+inf", "WITHSCORES", "LIMIT", 0, PAGE),
    );
    // A page starts with the last entry seen. If that is gone, the store was emptied or rolled back.
    if (last && (page[0] !== last.member || page[1] !== last.score)) {
      this.#last = undefined;
      this.#storeLostEntries = true;
      return true;
    }
    for (let index = 0; index < page.length; index += 2) {
      const [member = "", score = ""] = page.slice(index, index + 2);
      const entry = parseRevocation(parseJson(member));
      if (entry) list.add(entry);
      else this.#damaged.add(member);
      this.#last = { member, score };
    }
    return page.length === 2 * PAGE;
  }

  /** Writes back what the store has lost, for the sake of sidecars that start later. */
  async #restore(list: RevocationList, log: Logger): Promise<void> {
    await this.#append(list.entries());
    this.#storeLostEntries = false;
    log.warn(
      { entries: list.size },
      "the revocation store may have lost entries, so those known here were written back",
    );
  }

  async #sweep(list: RevocationList): Promise<void> {
    // One sidecar with a fast clock must not drop entries for all.
    const [serverSeconds] = await this.#valkey.run((client) => client.time());
    const obsolete = list.sweep(Math.min(Date.now(), Number(serverSeconds) * 1000));
    // The newest entry marks every reader's place. If it went, they would take the store for emptied.
    const removable = obsolete.filter((entry) => formatRevocation(entry) !== this.#last?.member);
    for (const members of pages(removable)) await this.#valkey.run((client) => client.zrem(KEY, members));
  }

  async #append(entries: readonly Revocation[]): Promise<void> {
    for (const members of pages(entries)) await this.#valkey.run((client) => client.eval(APPEND, 1, KEY, ...members));
  }
}

function* pages(entries: readonly Revocation[]): Generator<string[]> {
  for (let start = 0; start < entries.length; start += PAGE)
    yield entries.slice(start, start + PAGE).map(formatRevocation);
}
