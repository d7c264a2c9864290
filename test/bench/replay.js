// Whether `replay` needs more memory for a longer log.
import { once } from "node:events";
import { scratchFile } from "../support/cleanup.js";
import { CLI, launch } from "../support/processes.js";
import { auditLogOf } from "../support/replay.js";
import { printTable } from "./report.js";
import { memory } from "./sides.js";
import { key, signToken, tenants } from "./workload.js";

const STEP = 250_000;
const CALLERS = 1000;

export async function measureReplay() {
  const config = { tenants: tenants(3) };
  const line = await auditLogOf({ key, config }, async ({ check }) => check("Describe", await signToken()));
  const lines = Array.from({ length: CALLERS }, (_, index) => line.replace("pipeline", `caller-${index}`)).join("");
  const replay = launch(process.execPath, [CLI, "replay", "--json", "--config", scratchFile("config.yaml", config)]);

  const started = performance.now();
  const rows = [];
  for (let sent = CALLERS; sent <= 4 * STEP; sent += CALLERS) {
    if (!replay.child.stdin.write(lines)) await once(replay.child.stdin, "drain");
    const seconds = (performance.now() - started) / 1000;
    if (sent % STEP === 0)
      rows.push([sent.toLocaleString("en"), ...[seconds, memory(replay, "VmHWM")].map(Math.round)]);
  }
  replay.child.stdin.end();
  await replay.exited;
  if (JSON.parse(replay.stdout).unchanged !== 4 * STEP) throw new Error("some lines were not judged");
  printTable(["Lines replayed", "Seconds", "Peak MB"], rows);
}
