import { join } from "node:path";
import { scratch } from "./cleanup.js";
import { cli } from "./processes.js";
import { startSidecar } from "./sidecar.js";

/** What a real sidecar writes to stdout while `act` asks it checks. */
export async function auditLogOf(setup, act) {
  const sidecar = await startSidecar(setup);
  await act(sidecar);
  await sidecar.stop();
  return sidecar.stdout;
}

/** Runs `replay --json` on a log, and adds the report to the result. */
export async function replay(config, log, ...flags) {
  const folder = scratch({ "config.yaml": config, "audit.log": log });
  const result = await cli(["replay", "--json", "--config", join(folder, "config.yaml"), ...flags, "audit.log"], {
    cwd: folder,
  });
  return { ...result, ...JSON.parse(result.stdout || "{}") };
}
