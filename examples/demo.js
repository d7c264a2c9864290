// Real gRPC calls through a real Envoy, allowed or denied by the sidecar. Run it with `npm run demo`.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { cleanUp, scratch, scratchFile } from "../test/support/cleanup.js";
import { startStack } from "../test/support/envoy.js";
import { CLI, mustRun } from "../test/support/processes.js";
import { identityHeaders } from "../test/support/provider.js";
import { listOf, requestFor, virtualMachine } from "../test/support/requests.js";
import { tampered } from "../test/support/tokens.js";

const CONFIG = `
tenants:
  - name: dev
    allowedScopes: [vm:read, vm:create, vm:delete]
    providers: [vms/lab]
    vms: { namespaces: [dev] }
  - { name: prod, allowedScopes: [vm:read, vm:power] }
`;

const OWNERS = listOf(virtualMachine("dev", "web", "vm-1"), virtualMachine("prod", "database", "vm-2"));
const VMS = { "vm-1": "vm-1 (dev's)", "vm-2": "vm-2 (prod's)" };

const command = async (...args) => (await mustRun(process.execPath, [CLI, ...args])).trim();

function printTable(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  for (const row of rows)
    console.log(
      row
        .map((cell, column) => cell.padEnd(widths[column]))
        .join("  ")
        .trimEnd(),
    );
}

async function demo(keep) {
  const keys = scratch();
  await command("keygen", "--out", keys);
  const signed = ["token", "--private-key", join(keys, "private-key"), "--subject", "ci"];
  const token = (tenant, scope) => command(...signed, "--tenant", tenant, "--scope", scope);
  const reader = await token("dev", "vm:read");
  const env = {
    JWT_PUBLIC_KEY_PATH: join(keys, "public-key"),
    AUTHZ_PROVIDER_NAME: "vms/lab",
    AUTHZ_OWNERS: scratchFile("virtualmachines.json", OWNERS),
  };
  const { call, provider, address, sidecar } = await startStack({ config: CONFIG, env });

  const deleter = await token("dev", "vm:delete");
  const rows = [["CALL", "VM", "TOKEN", "ANSWER", "THE PROVIDER SAW"]];
  for (const [method, vm, description, bearer, headers] of [
    ["Describe", "vm-1", "dev, vm:read", reader],
    ["Delete", "vm-1", "dev, vm:read", reader],
    ["Delete", "vm-1", "dev, vm:delete", deleter],
    ["Delete", "vm-2", "dev, vm:delete", deleter],
    ["Delete", "vm-2", "prod, vm:delete (over its ceiling)", await token("prod", "vm:delete")],
    ["Delete", "vm-1", "edited to say admin", tampered(reader, { scope: "admin" })],
    ["Describe", "vm-1", "none"],
    ["Describe", "vm-1", "dev, vm:read, forged subject header", reader, { "x-virtrigaud-subject": "root" }],
  ]) {
    const { status, reason } = await call(method, bearer, headers, requestFor(method, vm));
    const seen = identityHeaders(provider.calls.pop() ?? {});
    const saw = ["subject", "tenant", "scopes"].filter((name) => seen[`x-virtrigaud-${name}`]);
    const summary = saw.map((name) => `${name}=${seen[`x-virtrigaud-${name}`]}`).join(" ");
    rows.push([method, VMS[vm], description, reason ? `${status} ${reason}` : status, summary || "nothing"]);
  }
  printTable(rows);
  if (!keep) return;

  console.log(`
Envoy is on ${address}, and metrics are at http://${sidecar.admin}/metrics. Try this, then change vm-1 to vm-2, or Describe to Delete:

printf '\\0\\0\\0\\0\\6\\n\\4vm-1' | curl -sS --http2-prior-knowledge -D - -o /dev/null --data-binary @- -H 'content-type: application/grpc' -H 'authorization: Bearer ${reader}' http://${address}/provider.v1.Provider/Describe

Audit lines follow. Ctrl-C stops the demo.`);
  sidecar.child.stdout.pipe(process.stdout);
  await new Promise((resolve) => process.on("SIGINT", resolve).on("SIGTERM", resolve));
}

try {
  await demo(parseArgs({ options: { keep: { type: "boolean" } } }).values.keep);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  await cleanUp();
}
