// The server's CPU time for each check.
import { checkRequest } from "../support/envoy-api.js";
import { sendMany } from "../support/load.js";
import { checkClient } from "../support/sidecar.js";
import { h2load, repeatCheck } from "./h2load.js";
import { alternate, printTable, spread } from "./report.js";
import { cpuTime, startFloor, startLoadedServe, startOpa, startRoomyServe, startServe } from "./sides.js";
import { captureChecks, signToken, signTokens, withToken } from "./workload.js";

const ROUNDS = 19;
const CHECKS = 10_000;
// Twice what the cache holds, so that each has been evicted before it comes round again.
const DISTINCT = 4000;
const OPA_CHECKS = 2000;

/** `proof` reads a counter that must rise by `count`, as a load generator sees no difference between allow and deny. */
function costOf(server, count, send, proof) {
  return async () => {
    const counted = await proof?.();
    const before = cpuTime(server);
    await send(server.port, count);
    const cost = (cpuTime(server) - before) / count;
    if (proof && (await proof()) - counted !== count) throw new Error("the checks did not get the expected answer");
    return cost;
  };
}

async function checkedOpa(options, token) {
  const opa = await startOpa(process.env.OPA_ENVOY_BIN, options);
  const { checkBytes } = checkClient(`127.0.0.1:${opa.port}`);
  const answers = await Promise.all(
    [checkRequest("Describe", token), checkRequest("Delete", token), checkRequest("Describe", `${token}x`)].map(
      checkBytes,
    ),
  );
  if (answers.map(({ code }) => code === 0).join() !== "true,false,false")
    throw new Error("OPA's policy does not decide as ours does");
  return opa;
}

export async function measureCost() {
  const token = await signToken();
  const [valid, missing, malformed] = await captureChecks([token, undefined, token.replaceAll(".", "-")]);
  const distinct = (await signTokens(DISTINCT)).map((each) => withToken(valid.message, token, each));
  const servers = [startFloor(), startFloor("small"), startServe(), startRoomyServe(), startLoadedServe()];
  const [floor, smallFloor, serve, roomy, loaded] = await Promise.all(servers);

  const repeat = (request) => (port, count) => repeatCheck(port, request, count);
  // h2load can send only one body.
  const vary = (port, count) => sendMany(port, valid.headers, count, (index) => distinct[index]);
  const allowed = (server) => () => server.metric("virtrigaud_authentication_attempts_total", { result: "success" });
  const denied = (reason) => () => serve.metric("virtrigaud_authz_denials_total", { reason });
  const cached = (server) => costOf(server, CHECKS, repeat(valid), allowed(server));
  const firstSeen = (server) => {
    const hits = () => server.metric("virtrigaud_authz_cache_lookups_total", { result: "hit" });
    return costOf(server, DISTINCT, vary, async () => (await allowed(server)()) - (await hits()));
  };
  const opa = async (decisionLog) => costOf(await checkedOpa({ decisionLog }, token), OPA_CHECKS, repeat(valid));

  // Each side, the one that it is compared with, and the target for that ratio.
  const sides = [
    ["Floor", costOf(floor, CHECKS, repeat(valid))],
    ["Floor, small heap", costOf(smallFloor, CHECKS, repeat(valid)), "Floor"],
    ["Cached allow", cached(serve), "Floor", "≤ 1.35"],
    ["Cached allow, roomy heap", cached(roomy), "Floor"],
    ["Cached allow, 100,000 revocations and 1,000 tenants", cached(loaded), "Cached allow", "≤ 1.1"],
    [
      "Cached allow, one long connection",
      costOf(serve, CHECKS, (port, count) => h2load(port, valid, count), allowed(serve)),
      "Cached allow",
    ],
    ["Floor, no token", costOf(floor, CHECKS, repeat(missing))],
    ["No token", costOf(serve, CHECKS, repeat(missing), denied("token_missing")), "Floor, no token", "≤ 1.5"],
    ["Malformed token", costOf(serve, CHECKS, repeat(malformed), denied("token_malformed")), "Floor", "≤ 1.5"],
    ["Floor, distinct tokens", costOf(floor, DISTINCT, vary)],
    ["First-seen RS256 token", firstSeen(serve), "Floor, distinct tokens", "≤ 3.5"],
    ["First-seen RS256 token, roomy heap", firstSeen(roomy), "Floor, distinct tokens"],
  ];
  if (process.env.OPA_ENVOY_BIN) {
    sides.push(["OPA-Envoy, decision log", await opa(true), "Cached allow", "≥ 8"]);
    sides.push(["OPA-Envoy, no decision log", await opa(false), "Cached allow"]);
  } else {
    console.log("\nOPA-Envoy is not measured: OPA_ENVOY_BIN is not set.");
  }

  const costs = await alternate(Object.fromEntries(sides), ROUNDS);
  const ratios = (name, base) =>
    spread(
      costs[name].map((cost, round) => cost / costs[base][round]),
      2,
    );
  printTable(
    ["Side", "CPU µs a check", "Ratio", "To", "Target"],
    sides.map(([name, , base = "", target = ""]) => [
      name,
      spread(costs[name]),
      base && ratios(name, base),
      base,
      target,
    ]),
  );
}
