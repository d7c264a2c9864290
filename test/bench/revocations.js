// What a large revocation file costs those who read it and those who write it.
import { setTimeout as delay } from "node:timers/promises";
import { scratchFile } from "../support/cleanup.js";
import { startIssuer } from "../support/issuer.js";
import { CLI, mustRun } from "../support/processes.js";
import { nowSeconds } from "../support/tokens.js";
import { printTable, quantile, spread } from "./report.js";
import { memory, startServe } from "./sides.js";
import { key, signToken } from "./workload.js";

const ROUNDS = 5;

/** All for tokens, which are the largest kind. */
function fileOf(count) {
  const entry = (_, index) => ({
    kind: "token",
    value: `${index}`.padStart(43, "x"),
    revokedAt: nowSeconds(),
    expiresAt: nowSeconds() + 3600,
  });
  return scratchFile("revocations.json", { version: 1, revocations: Array.from({ length: count }, entry) });
}

/** Checks one after another, from each change of the file until it is in force. */
async function whileItChanges(count) {
  const path = fileOf(count);
  const sidecar = await startServe({ env: { AUTHZ_REVOCATIONS: path } });
  const [slowest, inForce] = [[], []];
  for (let round = 0; round < ROUNDS; round++) {
    const token = await signToken();
    await sidecar.check("Describe", token);
    await mustRun(process.execPath, [CLI, "revoke", "--revocations", path, "--token", token]);
    const changed = performance.now();
    const times = [];
    for (let reason = "allowed"; reason === "allowed" && performance.now() - changed < 60_000; await delay(2)) {
      const started = performance.now();
      reason = await sidecar.reason("Describe", token);
      times.push(performance.now() - started);
    }
    inForce.push(performance.now() - changed);
    slowest.push(quantile(times, 1));
  }
  const row = [count.toLocaleString("en"), spread(slowest), spread(inForce), Math.round(memory(sidecar, "VmHWM"))];
  await sidecar.stop();
  return row;
}

async function revokingAtOnce() {
  const issuer = await startIssuer({
    key,
    tokenService: { rateLimit: { requests: 1000, window: "1m" } },
    env: { AUTHZ_REVOCATIONS: fileOf(100_000) },
  });
  const timed = async (count) => {
    const tokens = await Promise.all(Array.from({ length: count }, async () => (await issuer.token()).access_token));
    const started = performance.now();
    const answers = await Promise.all(tokens.map((token) => issuer.post("/oauth/revoke", { token })));
    if (answers.some(({ status }) => status !== 200)) throw new Error("a revocation failed");
    return performance.now() - started;
  };
  const times = { 1: [], 20: [] };
  for (let round = 0; round < ROUNDS; round++) for (const count of [1, 20]) times[count].push(await timed(count));
  return Object.entries(times).map(([count, all]) => [count, spread(all)]);
}

export async function measureRevocations() {
  const rows = [];
  for (const count of [100, 100_000, 500_000]) rows.push(await whileItChanges(count));
  printTable(["Entries in a file that changes", "Slowest check, ms", "In force after, ms", "Peak MB"], rows);
  printTable(["`/oauth/revoke` calls at once, on 100,000 entries", "The last answer, ms"], await revokingAtOnce());
}
