// What it costs to keep tenants to their VMs, with a real API server that holds 20,000 VirtualMachines.
import { startCluster } from "../support/api-server.js";
import { until } from "../support/processes.js";
import { virtualMachine } from "../support/requests.js";
import { repeatCheck } from "./h2load.js";
import { printTable, spread } from "./report.js";
import { memory, startServe } from "./sides.js";
import { allowedBy, loadTogether, ratioOf } from "./together.js";
import { captureChecks, SCOPES, signToken } from "./workload.js";

const VMS = 20_000;

/** About 2.6 KB as the API serves it. */
function resource(index) {
  const vm = virtualMachine(`team-${index % 200}`, `web-server-${index}`, `vm-${index}`);
  const condition = (type) => ({
    type,
    status: "True",
    reason: "ReconcileSuccess",
    message: "VM is ready",
    lastTransitionTime: "2026-01-05T10:00:00Z",
  });
  const cloudInit = { inline: `#cloud-config\n${`runcmd: [echo ${index}]\n`.repeat(80)}` };
  Object.assign(vm.spec, { classRef: { name: "small" }, imageRef: { name: "ubuntu" }, userData: { cloudInit } });
  Object.assign(vm.status, {
    powerState: "On",
    ips: ["192.0.2.7"],
    conditions: ["Ready", "Provisioning"].map(condition),
  });
  return vm;
}

export async function measureOwners() {
  const cluster = await startCluster();
  for (let start = 0; start < VMS; start += 50) {
    await Promise.all(Array.from({ length: 50 }, (_, index) => cluster.create(resource(start + index))));
  }
  const [request] = await captureChecks([await signToken()]);
  const env = { ...cluster.env, AUTHZ_PROVIDER_NAME: "vms/lab" };
  const start = (limits) =>
    startServe({ config: { tenants: [{ name: "tenant-0", allowedScopes: SCOPES, ...limits }] }, env });
  const servers = {
    Unconfined: await start(),
    "Unconfined, a twin": await start(),
    "Confined, 20,000 VirtualMachines": await start({ providers: ["vms/*"], vms: { namespaces: ["team-0"] } }),
  };
  const confined = Object.values(servers).at(-1);
  await until(() => confined.stderr.includes(`"vms":${VMS}`), "the first list", 120_000);
  const peaks = () => Object.values(servers).map((server) => memory(server, "VmHWM").toFixed(1));
  const listed = peaks();

  const send = (port, count) => repeatCheck(port, request, count);
  const side = ([name, server]) => [name, { server, count: 10_000, send, proof: allowedBy(server) }];
  const costs = await loadTogether(Object.fromEntries(Object.entries(servers).map(side)), 15);
  const loaded = peaks();
  printTable(
    ["Side", "CPU µs a check", "Ratio", "Peak MB through the first list", "Peak MB under load"],
    Object.entries(costs).map(([name, cost], at) => [
      name,
      spread(cost),
      ratioOf(cost, costs.Unconfined),
      listed[at],
      loaded[at],
    ]),
  );
}
