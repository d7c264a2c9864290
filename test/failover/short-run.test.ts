import { expect, it } from "vitest";
import { startFront } from "../support/front.js";
import { freePort } from "../support/processes.js";
import { startSidecar } from "../support/sidecar.js";
import { newKey } from "../support/tokens.js";
import { PASSWORD, startValkey } from "../support/valkey.js";
import { Checker } from "./checker.js";
import { faultRun } from "./fault-run.js";

it("enforces every acknowledged revocation, or says that it is behind, through faults", {
  timeout: 240_000,
}, async () => {
  const { violations, acknowledged, claims } = await faultRun({ seed: 2, faults: 5 });
  expect(violations).toEqual([]);
  expect(acknowledged).toBeGreaterThan(5);
  expect(claims).toBe(4 * acknowledged);
});

async function onOldPrimaryThatHidesItsRole() {
  const [old, current] = [await startValkey(), await startValkey()];
  await old.send("REPLICAOF", "127.0.0.1", await freePort());
  const rewrite = (bytes) => bytes.toString().replace("$7\r\nreplica", "$6\r\nmaster");
  return [`redis://:${PASSWORD}@127.0.0.1:${(await startFront(old.port, { rewrite })).port}`, current.url];
}

it.each([
  ["reads the wrong database", () => startValkey().then(({ url }) => [url, `${url}/3`])],
  ["stays on a replica whose link is down", onOldPrimaryThatHidesItsRole],
])("has a checker that catches a sidecar that %s", async (_, urls) => {
  const key = newKey("ES256");
  const [read, written] = await urls();
  const checker = new Checker(key);
  checker.watch("it", await startSidecar({ key, env: { AUTHZ_REVOCATIONS: read } }));
  await checker.revoke(written);
  await checker.caughtUp();
  expect(checker.violations).toEqual([expect.stringMatching(/^it allowed token-1, in sync up to/)]);
});
