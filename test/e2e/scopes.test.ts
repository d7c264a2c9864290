import { beforeAll, expect, it } from "vitest";
import { startStack } from "../support/envoy.js";
import { newKey } from "../support/tokens.js";

const VM = ["vm:create", "vm:read", "vm:update", "vm:delete", "vm:power", "vm:snapshot", "vm:clone"];
const SCOPES = [...VM, "admin", "openid"];
const guide = (name) => `/provider.v1.ProviderService/${name}`;

// Each method, with the single scopes besides admin that open it.
const METHODS = Object.entries({
  Validate: SCOPES,
  GetCapabilities: SCOPES,
  TaskStatus: VM,
  Describe: ["vm:read"],
  ListVMs: ["vm:read"],
  GetDiskInfo: ["vm:read"],
  Create: ["vm:create"],
  Reconfigure: ["vm:update"],
  HardwareUpgrade: ["vm:update"],
  Delete: ["vm:delete"],
  Power: ["vm:power"],
  SnapshotCreate: ["vm:snapshot"],
  SnapshotDelete: ["vm:snapshot"],
  SnapshotRevert: ["vm:snapshot"],
  Clone: ["vm:clone"],
  ImagePrepare: [],
  ExportDisk: [],
  ImportDisk: [],
  [guide("GetVM")]: ["vm:read"],
  [guide("CreateVM")]: ["vm:create"],
  [guide("UpdateVM")]: ["vm:update"],
  [guide("DeleteVM")]: ["vm:delete"],
  [guide("PowerVM")]: ["vm:power"],
  [guide("CreateSnapshot")]: ["vm:snapshot"],
  [guide("CloneVM")]: ["vm:clone"],
  NotYetInvented: [],
  "/grpc.health.v1.Health/Other": [],
  "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo": [],
});

const key = newKey();
let stack = null;
beforeAll(async () => {
  const env = { AUTH_TYPE: "bearer", JWT_ISSUER: "virtrigaud-manager", JWT_AUDIENCE: "virtrigaud-provider" };
  stack = await startStack({ key, env });
});

it.each(METHODS)("opens %s to its scopes alone", async (method, opening) => {
  for (const scope of SCOPES) {
    const before = stack.provider.calls.length;
    const answer = await stack.call(method, await key.sign({ scope }));
    const allowed = scope === "admin" || opening.includes(scope);
    expect([scope, answer.status, stack.provider.calls.length - before]).toEqual(
      allowed ? [scope, "OK", 1] : [scope, "PERMISSION_DENIED", 0],
    );
    if (!allowed) expect(answer.message).toMatch(new RegExp(`^scope_missing: .*${opening[0] ?? "admin"}`));
  }
});
