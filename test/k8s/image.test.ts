import { dirname } from "node:path";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { hadolintBinary } from "../../scripts/tools.js";
import { onCleanUp } from "../support/cleanup.js";
import { buildImage } from "../support/image.js";
import { controllerPod } from "../support/manifests.js";
import { asServer, launch, mustRun, run } from "../support/processes.js";
import { checkClient, environment } from "../support/sidecar.js";
import { newKey } from "../support/tokens.js";

it("passes hadolint", async () => {
  expect(await run(hadolintBinary(), ["Dockerfile"])).toEqual({ code: 0, stdout: "", stderr: "" });
});

it("gives a serve that works for a non-root user on files that it cannot write", { timeout: 300_000 }, async () => {
  const image = await buildImage();
  expect(["vitest", "typescript", "jose"].map((name) => image.has(`node_modules/${name}`))).toEqual([
    false,
    false,
    true,
  ]);
  const key = newKey();
  const env = environment({ key, env: image.env });
  await mustRun("chmod", ["-R", "a+rX,a-w", image.root, dirname(env.JWT_PUBLIC_KEY_PATH)]);
  onCleanUp(() => mustRun("chmod", ["-R", "u+w", image.root, dirname(env.JWT_PUBLIC_KEY_PATH)]));
  // Only root can become the image's user. Anyone else is a non-root user already.
  const options = { cwd: image.cwd, env, ...(process.getuid() === 0 && { uid: image.uid, gid: image.gid }) };

  const sidecar = await asServer(launch(image.ENTRYPOINT[0], image.CMD, options));
  expect(await checkClient(sidecar.address).reason("Describe", await key.sign())).toBe("allowed");
  expect(Number(await mustRun("ps", ["-o", "uid=", "-p", sidecar.child.pid]))).toBeGreaterThan(0);
  expect(await mustRun(image.ENTRYPOINT[0], ["inject"], { ...options, input: stringify(controllerPod()) })).toContain(
    "ext_authz",
  );
  expect(await sidecar.stop()).toBe(0);
});
