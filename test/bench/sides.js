// The servers under test. Each writes its logs into a pipe that is being read, as in a pod.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { root } from "../../scripts/tools.js";
import { scratchFile } from "../support/cleanup.js";
import { rpc } from "../support/envoy-api.js";
import { CLI, freePort, launch, untilListening } from "../support/processes.js";
import { startSidecar } from "../support/sidecar.js";
import { key, SCOPES, tenants } from "./workload.js";

const AS_IN_THE_IMAGE = { NODE_OPTIONS: "--v8-pool-size=1" };
const intoPipe = (redirection) => ["bash", "--norc", "-c", `exec "$@" ${redirection} >(cat >/dev/null)`, "bash"];

export async function startFloor(heap = "default") {
  const port = await freePort();
  const floor = launch(process.execPath, [join(root, "test/bench/floor.js"), port, heap], { env: AS_IN_THE_IMAGE });
  await untilListening(floor, port);
  return Object.assign(floor, { port });
}

export function startServe({ program = [process.execPath, CLI], config = { tenants: tenants(3) }, env } = {}) {
  return startSidecar({
    command: [...intoPipe(">"), ...program],
    key,
    config,
    env: { AUTHZ_PROVIDER: "vsphere", ...AS_IN_THE_IMAGE, ...env },
  });
}

/** Any setting of the young generation's size makes `serve` leave the heap alone. */
export const startRoomyServe = () => startServe({ env: { NODE_OPTIONS: "--max-semi-space-size=16" } });

export function startLoadedServe() {
  const revocations = Array.from({ length: 100_000 }, (_, index) => ({
    kind: ["token", "jti", "subject", "tenant"][index % 4],
    value: `revoked-${index}`.padEnd(36, "-"),
    revokedAt: 1,
  }));
  return startServe({
    config: { tenants: tenants(1000) },
    env: { AUTHZ_REVOCATIONS: scratchFile("revocations.json", { version: 1, revocations }) },
  });
}

/** With its own cache of verified tokens turned on. */
export async function startOpa(binary, { decisionLog }) {
  const [port, admin] = [await freePort(), await freePort()];
  const config = scratchFile("config.yaml", {
    plugins: {
      envoy_ext_authz_grpc: { addr: `127.0.0.1:${port}`, path: "envoy/authz/allow", "skip-request-body-parse": true },
    },
    caching: { inter_query_builtin_value_cache: { named: { io_jwt: { max_num_entries: 5000 } } } },
    ...(decisionLog && { decision_logs: { console: true } }),
  });
  const data = {
    public_key: key.publicPem,
    tenants: { "tenant-0": SCOPES },
    methods: { [rpc("Describe")]: "vm:read", [rpc("Delete")]: "vm:delete" },
  };
  const [shell, ...prefix] = intoPipe("&>");
  const flags = ["--server", `--addr=127.0.0.1:${admin}`, "--skip-version-check", `--config-file=${config}`];
  const opa = launch(shell, [
    ...prefix,
    binary,
    "run",
    ...flags,
    join(root, "test/bench/policy.rego"),
    scratchFile("data.json", data),
  ]);
  await untilListening(opa, port);
  return Object.assign(opa, { port });
}

/** User and system time of all the process's threads, in microseconds. */
export function cpuTime({ child }) {
  const threads = `/proc/${child.pid}/task`;
  const nanoseconds = (thread) => Number(readFileSync(`${threads}/${thread}/schedstat`, "utf8").split(" ")[0]);
  return readdirSync(threads).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1000;
}

/** Resident memory in megabytes: `VmRSS` for now, `VmHWM` for the peak. */
export function memory({ child }, field) {
  return (new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1] * 1024) / 1e6;
}
