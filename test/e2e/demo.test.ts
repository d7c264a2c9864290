import { expect, it } from "vitest";
import { launch, run, whileRunning } from "../support/processes.js";

it("prints its table, and with --keep a command that works", async () => {
  const demo = launch(process.execPath, ["examples/demo.js", "--keep"], { env: process.env });
  const [command] = await whileRunning(demo, () => /^printf .*\n/m.exec(demo.stdout), "it printed a command");
  const tried = await run("sh", ["-c", command]);

  expect(await demo.stop()).toBe(0);
  expect(demo.stdout).toMatch(/Describe +vm-1 .* dev, vm:read +OK +subject=ci tenant=dev scopes=vm:read/);
  expect(demo.stdout).toMatch(/Delete +vm-1 .* dev, vm:read +PERMISSION_DENIED scope_missing +nothing/);
  expect(demo.stdout).toMatch(/Delete +vm-1 .* dev, vm:delete +OK/);
  expect(demo.stdout).toMatch(/Delete +vm-2 .* dev, vm:delete +PERMISSION_DENIED vm_not_owned +nothing/);
  expect(tried.stdout).toContain("grpc-status: 0");
});
