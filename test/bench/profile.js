// Where the main thread's time goes, by package.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "../support/cleanup.js";
import { sendMany } from "../support/load.js";
import { CLI } from "../support/processes.js";
import { repeatCheck } from "./h2load.js";
import { printTable } from "./report.js";
import { startServe } from "./sides.js";
import { captureChecks, signToken, signTokens, withToken } from "./workload.js";

const OWNERS = [
  ["WebCrypto, hashing and jose", /node:internal\/crypto|node:crypto|\/jose\//],
  ["protobufjs", /protobufjs/],
  ["prom-client", /prom-client/],
  ["@grpc/grpc-js", /grpc-js/],
  ["Our code, with the audit line", /\/dist\/|lru-cache/],
  ["Node's HTTP/2, streams and timers", /^node:|^\(program\)/],
  ["Garbage collection", /^\(garbage collector\)/],
];

/** A native or generated function counts towards whoever called it. */
function shares({ nodes }) {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const hits = Object.fromEntries(OWNERS.map(([name]) => [name, 0]));
  const visit = ({ callFrame, hitCount, children = [] }, inherited) => {
    const isGenerated = /\$(de|en)code$/.test(callFrame.functionName);
    const place = isGenerated ? "protobufjs" : callFrame.url || callFrame.functionName;
    const owner = OWNERS.find(([, pattern]) => pattern.test(place))?.[0] ?? inherited;
    if (callFrame.functionName !== "(idle)") hits[owner] += hitCount;
    for (const id of children) visit(byId.get(id), owner);
  };
  visit(nodes[0], "Node's HTTP/2, streams and timers");
  const total = Object.values(hits).reduce((sum, count) => sum + count);
  return Object.values(hits).map((count) => `${Math.round((100 * count) / total)}%`);
}

async function profile(load) {
  const folder = scratch();
  const serve = await startServe({
    program: [process.execPath, "--cpu-prof", `--cpu-prof-dir=${folder}`, "--cpu-prof-name=profile", CLI],
  });
  await load(serve.port);
  await serve.stop();
  return shares(JSON.parse(readFileSync(join(folder, "profile"), "utf8")));
}

export async function measureProfile() {
  const token = await signToken();
  const [request] = await captureChecks([token]);
  const distinct = (await signTokens(5000)).map((each) => withToken(request.message, token, each));
  const cached = await profile((port) => repeatCheck(port, request, 200_000));
  const firstSeen = await profile((port) =>
    sendMany(port, request.headers, 60_000, (index) => distinct[index % distinct.length]),
  );
  printTable(
    ["Share of the main thread", "Cached allow", "First-seen token"],
    OWNERS.map(([name], index) => [name, cached[index], firstSeen[index]]),
  );
}
