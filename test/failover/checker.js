// The promise: once `revoke` has exited 0, each sidecar refuses the token or reports a staleness that reaches back to it.

import { setTimeout as delay } from "node:timers/promises";
import { onCleanUp } from "../support/cleanup.js";
import { cli, until } from "../support/processes.js";
import { STALENESS } from "../support/valkey.js";

export class Checker {
  acknowledged = [];
  failed = 0;
  /** Times that a sidecar claimed to be in sync past a revocation that it had not yet been asked about. */
  claims = 0;
  violations = [];
  #key;
  #watched = new Set();
  #count = 0;

  constructor(key) {
    this.#key = key;
  }

  async revoke(url) {
    const jti = `token-${++this.#count}`;
    const token = await this.#key.sign({ jti });
    const { code } = await cli(["revoke", "--jti", jti], { env: { AUTHZ_REVOCATIONS: url } });
    if (code === 0) this.acknowledged.push({ jti, token, at: performance.now() });
    else this.failed++;
  }

  /** Holds a sidecar to the promise until the returned function is called. */
  watch(name, sidecar) {
    const watched = { name, sidecar, next: 0 };
    this.#watched.add(watched);
    const watching = (async () => {
      for (; this.#watched.has(watched); await delay(40)) await this.#look(watched);
    })();
    const stop = () => this.#watched.delete(watched) && watching;
    onCleanUp(stop);
    return stop;
  }

  /** Waits until every sidecar has claimed to be in sync past every revocation, and so been asked about each. */
  caughtUp() {
    const { length } = this.acknowledged;
    return until(() => [...this.#watched].every(({ next }) => next >= length), "all sidecars to catch up", 60_000);
  }

  // A sidecar never forgets an entry, so it is asked about each only once: as soon as its staleness no longer excuses it.
  async #look(watched) {
    const asked = performance.now();
    const inSyncUpTo = asked - 1000 * (await watched.sidecar.metric(STALENESS));
    for (; this.acknowledged[watched.next]?.at < inSyncUpTo; watched.next++) {
      const { jti, token, at } = this.acknowledged[watched.next];
      const reason = await watched.sidecar.reason("Describe", token);
      this.claims++;
      if (reason === "allowed") {
        this.violations.push(`${watched.name} allowed ${jti}, in sync up to ${Math.round(inSyncUpTo - at)} ms past it`);
      }
    }
  }
}
