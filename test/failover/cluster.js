// A primary, a replica and three Sentinels. Everyone reaches each of them through its front, under a name of their own.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { valkeyBinary } from "../../scripts/tools.js";
import { replaceFile, scratch } from "../support/cleanup.js";
import { startFront } from "../support/front.js";
import { freePort, launch, until, untilListening } from "../support/processes.js";
import { documentedUsers, PASSWORD, sendTo } from "../support/valkey.js";

export const SIDECARS = ["sidecar-0", "sidecar-1", "sidecar-2"];
export const SENTINELS = ["sentinel-0", "sentinel-1", "sentinel-2"];
const EVERYTHING = ["~*", "&*", "+@all"];
// Sentinel's own pace would leave time for few faults.
const HASTE = ["info-period", 500, "ping-period", 100, "ask-period", 100, "publish-period", 250, "tilt-period", 1000];

const users = (names, rules) => names.map((name) => `user ${name} on >${PASSWORD} ${rules.join(" ")}`);

async function member(settingsFor, { flags = [], prepare } = {}) {
  const [port, folder] = [await freePort(), scratch()];
  const front = await startFront(port);
  const common = ["bind 127.0.0.1", `port ${port}`, `dir ${folder}`, `requirepass ${PASSWORD}`];
  replaceFile(join(folder, "server.conf"), `${[...common, ...settingsFor(front.port)].join("\n")}\n`);
  let running;
  const send = (...command) => sendTo(port, ...command);
  const self = {
    front,
    send,
    async start() {
      running = launch(valkeyBinary(), [join(folder, "server.conf"), ...flags]);
      await untilListening(running, port);
      await prepare?.(send);
    },
    kill: () => running.stop("SIGKILL"),
    wipe() {
      for (const name of ["appendonlydir", "dump.rdb"]) rmSync(join(folder, name), { recursive: true, force: true });
    },
  };
  await self.start();
  return self;
}

export async function startSentinelCluster() {
  const rules = documentedUsers();
  const node = (...more) =>
    member((port) => [
      ...["appendonly yes", "appendfsync always", 'save ""', "repl-diskless-sync-delay 0"],
      ...["masteruser replica", `masterauth ${PASSWORD}`, `replica-announce-port ${port}`, ...more],
      ...users(SIDECARS, rules["authz-serve"]),
      ...users(["writer"], rules["authz-revoke"]),
      ...users(["replica", ...SENTINELS], EVERYTHING),
    ]);
  const first = await node();
  const nodes = [first, await node(`replicaof 127.0.0.1 ${first.front.port}`)];
  const sentinel = (name) =>
    member(
      (port) => [
        `sentinel monitor main 127.0.0.1 ${first.front.port} 2`,
        ...["sentinel down-after-milliseconds main 500", "sentinel failover-timeout main 1500"],
        ...[`sentinel auth-user main ${name}`, `sentinel auth-pass main ${PASSWORD}`],
        ...[`sentinel sentinel-user ${name}`, `sentinel sentinel-pass ${PASSWORD}`, `sentinel announce-port ${port}`],
        ...users([...SIDECARS, "writer"], rules["authz-sentinel"]),
        ...users(SENTINELS, EVERYTHING),
      ],
      { flags: ["--sentinel"], prepare: (send) => send("SENTINEL", "DEBUG", ...HASTE) },
    );
  const sentinels = await Promise.all(SENTINELS.map(sentinel));

  /** The primary, once all agree on it and the replica follows it. */
  async function settled() {
    const views = await Promise.all(sentinels.map(({ send }) => send("SENTINEL", "MASTER", "main")));
    const field = (name) => [...new Set(views.map((view) => view[view.indexOf(name) + 1]))].join();
    const primary = nodes.find(({ front }) => String(front.port) === field("port"));
    if (!primary || ["flags", "num-slaves", "num-other-sentinels"].map(field).join() !== "master,1,2") return undefined;
    const [role, , replicas] = await primary.send("ROLE");
    return role === "master" && replicas.length === 1 && primary;
  }
  const hosts = sentinels.map(({ front }) => `127.0.0.1:${front.port}`).join();
  const cluster = {
    nodes,
    sentinels,
    settled: () => until(() => settled().catch(() => undefined), "the cluster to settle", 90_000),
    urlFor: (user) =>
      `redis+sentinel://${user}:${PASSWORD}@${hosts}/main/3?sentinelUsername=${user}&sentinelPassword=${PASSWORD}`,
  };
  await cluster.settled();
  return cluster;
}
