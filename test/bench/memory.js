// Resident memory, each time in a new process.
import { sendMany } from "../support/load.js";
import { tampered } from "../support/tokens.js";
import { repeatCheck } from "./h2load.js";
import { printTable } from "./report.js";
import { memory, startFloor, startLoadedServe, startOpa, startRoomyServe, startServe } from "./sides.js";
import { captureChecks, signToken, signTokens, withToken } from "./workload.js";

const CACHE = 2000;

export async function measureMemory() {
  const token = await signToken();
  const [request] = await captureChecks([token]);
  const tokens = await signTokens(10 * CACHE);

  const fullLoad = (port) => repeatCheck(port, request, 20_000);
  const cacheful = (tokenAt) => (port, step) =>
    sendMany(port, request.headers, CACHE, (index) => withToken(request.message, token, tokenAt(step * CACHE + index)));
  const opa = [
    "OPA-Envoy, 20,000 allows",
    () => startOpa({ decisionLog: true }),
    (port) => repeatCheck(port, request, 2000),
  ];
  const rows = [];
  for (const [name, start, load] of [
    ["Floor, 200,000 checks", startFloor, fullLoad],
    ["`serve`, 200,000 cached allows", startServe, fullLoad],
    ["With no configuration file", () => startServe({ config: null }), fullLoad],
    ["With a roomy heap", startRoomyServe, fullLoad],
    ["With 100,000 revocations and 1,000 tenants", startLoadedServe, fullLoad],
    ["20,000 distinct tokens, ten times the cache", startServe, cacheful((index) => tokens[index])],
    ["20,000 forged tokens", startServe, cacheful((index) => tampered(tokens[index], { sub: "impostor" }))],
    ...(process.env.OPA_ENVOY_BIN ? [opa] : []),
  ]) {
    const server = await start();
    const samples = [];
    for (let step = 0; step < 10; step++) {
      await load(server.port, step);
      samples.push(memory(server, "VmRSS"));
    }
    rows.push([name, ...[samples[1], samples[4], samples[9], memory(server, "VmHWM")].map(Math.round)]);
    await server.stop();
  }
  printTable(["Resident MB", "At 20%", "At 50%", "At the end", "Peak"], rows);
}
