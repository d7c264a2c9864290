// The server's CPU time for each check.
import { checkRequest } from "../support/envoy-api.js";
import { sendMany } from "../support/load.js";
import { checkClient } from "../support/sidecar.js";
import { h2load } from "./h2load.js";
import { alternate, printTable, spread } from "./report.js";
import { cpuTime, startFloor, startLoadedServe, startOpa, startServe } from "./sides.js";
import { captureChecks, signToken, signTokens, withToken } from "./workload.js";

const ROUNDS = 15;
const CHECKS = 15_000;
// Twice what the cache holds, so that each has been evicted before it comes round again.
const DISTINCT = 10_000;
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
  const [floor, serve, loaded, churning] = await Promise.all([
    startFloor(),
    startServe(),
    startLoadedServe(),
    startServe(),
  ]);

  const repeat = (request) => (port, count) => h2load(port, request, count);
  // h2load can send only one body.
  const vary = (port, count) => sendMany(port, valid.headers, count, (index) => distinct[index]);
  const allowed = (server) => () => server.metric("virtrigaud_authentication_attempts_total", { result: "success" });
  const denied = (reason) => () => serve.metric("virtrigaud_authz_denials_total", { reason });
  const verified = () => churning.metric("virtrigaud_authz_cache_lookups_total", { result: "miss" });
  const opa = process.env.OPA_ENVOY_BIN;
  if (!opa) console.log("\nOPA-Envoy is not measured: OPA_ENVOY_BIN is not set.");

  const costs = await alternate(
    {
      Floor: costOf(floor, CHECKS, repeat(valid)),
      "Cached allow": costOf(serve, CHECKS, repeat(valid), allowed(serve)),
      "Cached allow, 100,000 revocations and 1,000 tenants": costOf(loaded, CHECKS, repeat(valid), allowed(loaded)),
      "No token": costOf(serve, CHECKS, repeat(missing), denied("token_missing")),
      "Malformed token": costOf(serve, CHECKS, repeat(malformed), denied("token_malformed")),
      "Floor, distinct tokens": costOf(floor, DISTINCT, vary),
      "First-seen RS256 token": costOf(churning, DISTINCT, vary, verified),
      ...(opa && {
        "OPA-Envoy, decision log": costOf(await checkedOpa({ decisionLog: true }, token), OPA_CHECKS, repeat(valid)),
        "OPA-Envoy, no decision log": costOf(
          await checkedOpa({ decisionLog: false }, token),
          OPA_CHECKS,
          repeat(valid),
        ),
      }),
    },
    ROUNDS,
  );
  if ((await allowed(churning)()) !== (await verified())) throw new Error("some first-seen tokens were refused");

  const comparisons = [
    [/^Floor/, undefined, ""],
    [/^Cached allow$/, "Floor", "≤ 1.35"],
    [/revocations/, "Cached allow", "≤ 1.1"],
    [/^(No|Malformed) token/, "Floor", "≤ 1.5"],
    [/^First-seen/, "Floor, distinct tokens", "≤ 3.5"],
    [/^OPA-Envoy, decision log/, "Cached allow", "≥ 8"],
    [/^OPA/, "Cached allow", ""],
  ];
  printTable(
    ["Side", "CPU µs a check", "Ratio", "To", "Target"],
    Object.entries(costs).map(([name, values]) => {
      const [, base, target] = comparisons.find(([pattern]) => pattern.test(name));
      const ratio =
        base &&
        spread(
          values.map((value, round) => value / costs[base][round]),
          2,
        );
      return [name, spread(values), ratio ?? "", base ?? "", target];
    }),
  );
}
