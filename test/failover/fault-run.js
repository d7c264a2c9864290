// Writers revoke without a pause while faults strike, one or two at a time, and the checker watches three sidecars.
import { setTimeout as delay } from "node:timers/promises";
import fc from "fast-check";
import { onCleanUp } from "../support/cleanup.js";
import { until } from "../support/processes.js";
import { startSidecar } from "../support/sidecar.js";
import { newKey } from "../support/tokens.js";
import { Checker } from "./checker.js";
import { SENTINELS, SIDECARS, startSentinelCluster } from "./cluster.js";

const WRITERS = 3;

function stall(members, users) {
  const ends = members.flatMap(({ front }) => users.map(front.stall));
  return () => ends.map((end) => end());
}

async function restart(member, isEmpty) {
  await member.kill();
  if (isEmpty) member.wipe();
  return member.start;
}

/** Each strikes, and returns the way to mend it. `pick` chooses among three. Faults of one group do not overlap. */
const FAULTS = {
  "kill the primary": ["primary", ({ primary }) => restart(primary)],
  "restart the primary empty": ["primary", ({ primary }) => restart(primary, true)],
  "restart the primary empty, too fast for a failover": [
    "primary",
    async ({ primary }) => void (await (await restart(primary, true))()),
  ],
  "cut the primary off from all but its clients": [
    "primary",
    ({ primary }) => stall([primary], ["replica", ...SENTINELS]),
  ],
  "fail over by command": [
    "sentinel",
    // Refused when the other fault has left no replica to promote.
    ({ sentinels, pick }) => void sentinels[pick].send("SENTINEL", "FAILOVER", "main").catch(() => {}),
  ],
  "kill a Sentinel": ["sentinel", ({ sentinels, pick }) => restart(sentinels[pick])],
  "cut a Sentinel off from all but its clients": [
    "sentinel",
    ({ nodes, sentinels, pick }) => {
      const ends = [stall([...nodes, ...sentinels], [SENTINELS[pick]]), stall([sentinels[pick]], SENTINELS)];
      return () => ends.map((end) => end());
    },
  ],
  "kill the replica": ["replica", ({ replica }) => restart(replica)],
  "restart the replica empty": ["replica", ({ replica }) => restart(replica, true)],
  "stall replication": ["replica", ({ nodes }) => stall(nodes, ["replica"])],
  "stall a sidecar's links": [
    "client",
    ({ nodes, sentinels, pick }) => stall([...nodes, ...sentinels], [SIDECARS[pick]]),
  ],
  "stall a sidecar's links to the Sentinels": ["client", ({ sentinels, pick }) => stall(sentinels, [SIDECARS[pick]])],
  "stall the writers' links": ["client", ({ primary }) => stall([primary], ["writer"])],
};

const fault = fc.record({
  name: fc.constantFrom(...Object.keys(FAULTS)),
  pick: fc.nat(2),
  after: fc.integer({ min: 0, max: 1500 }),
  lasts: fc.integer({ min: 200, max: 4000 }),
});
const episode = fc.noBias(
  fc.uniqueArray(fault, { minLength: 1, maxLength: 2, selector: ({ name }) => FAULTS[name][0] }),
);

export async function faultRun({ seed, faults, say = () => {} }) {
  const key = newKey("ES256");
  const cluster = await startSentinelCluster();
  const checker = new Checker(key);
  async function follow(name) {
    const sidecar = await startSidecar({ key, env: { AUTHZ_REVOCATIONS: cluster.urlFor(name) } });
    const stop = checker.watch(name, sidecar);
    await until(async () => (await sidecar.probe("/readyz")) === 200, `${name} to be ready`);
    return () => stop().then(() => sidecar.stop());
  }
  const stops = await Promise.all(SIDECARS.map(follow));

  let isWriting = true;
  const writers = Array.from({ length: WRITERS }, async () => {
    for (; isWriting; await delay(100)) await checker.revoke(cluster.urlFor("writer"));
  });
  const stopWriting = () => {
    isWriting = false;
    return Promise.all(writers);
  };
  onCleanUp(stopWriting);

  const struck = [];
  const primaries = [];
  for (const together of fc.sample(episode, { seed, numRuns: faults })) {
    if (struck.length >= faults) break;
    const primary = await cluster.settled();
    const replica = cluster.nodes.find((node) => node !== primary);
    primaries.push(primary);
    say(`${struck.length}: ${together.map(({ name }) => name).join(", and ")}`);
    const strike = async ({ name, pick, after, lasts }) => {
      await delay(after);
      const mend = await FAULTS[name][1]({ ...cluster, primary, replica, pick });
      struck.push(name);
      await delay(lasts);
      await mend?.();
    };
    await Promise.all(together.map(strike));
    // Otherwise staleness could excuse the sidecars from one fault to the next, and the run would show nothing.
    await checker.caughtUp();
  }

  primaries.push(await cluster.settled());
  await stopWriting();
  await checker.caughtUp();
  // A sidecar that remembers nothing shows that the store itself is whole again.
  await Promise.all(stops.map((stop) => stop()));
  await follow(SIDECARS[0]);
  await checker.caughtUp();

  const { acknowledged, failed, claims, violations } = checker;
  const failovers = primaries.filter((primary, index) => index > 0 && primary !== primaries[index - 1]).length;
  return { struck, failovers, acknowledged: acknowledged.length, failed, claims, violations };
}
