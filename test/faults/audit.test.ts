import { connect } from "node:http2";
import { buffer } from "node:stream/consumers";
import { expect, it } from "vitest";
import { checkMethod, checkRequest } from "../support/envoy-api.js";
import { startKeyHost } from "../support/http-server.js";
import { framed, grpcHeaders, sendMany } from "../support/load.js";
import { CLI } from "../support/processes.js";
import { startSidecar } from "../support/sidecar.js";
import { newKey } from "../support/tokens.js";

const key = newKey("ES256", { kid: "known" });
const DROPPED = "virtrigaud_authz_audit_dropped_total";
const load = ({ port }, count, requestAt) => sendMany(port, grpcHeaders(checkMethod().path), count, requestAt);

/** 3,000 checks whose audit lines come to three times the backlog that the sidecar will hold. */
async function overflow(sidecar) {
  const request = checkRequest("Describe", await key.sign({ sub: "s".repeat(4000) }));
  expect(await load(sidecar, 3000, () => request)).toBe(3000);
}

it("keeps answering while the reader stalls, holds only so much, and counts exactly what it drops", async () => {
  const sidecar = await startSidecar({ key });
  sidecar.child.stdout.pause();
  await overflow(sidecar);
  sidecar.child.stdout.resume();
  await expect.poll(async () => sidecar.audit().length + (await sidecar.metric(DROPPED))).toBe(3000);
  expect(await sidecar.metric(DROPPED)).toBeGreaterThan(1800);

  await sidecar.check("Delete");
  await expect.poll(() => sidecar.audit().at(-1).action).toBe("Delete");
});

it("stops on SIGTERM though the reader has stalled, and says what was lost", async () => {
  const sidecar = await startSidecar({ key });
  sidecar.child.stdout.pause();
  await overflow(sidecar);
  expect(await sidecar.stop()).toBe(0);
  expect(sidecar.logs().at(-1).lost).toBeGreaterThanOrEqual(3000 - sidecar.audit().length);
});

it.each([
  ["the reader has gone", {}, ({ child }) => child.stdout.destroy() && child.stderr.destroy()],
  ["the disk is full", { command: ["sh", "-c", 'exec "$@" >/dev/full', "sh", process.execPath, CLI] }, () => {}],
])("keeps answering, and counts every line, when %s", async (_, setup, harm) => {
  const sidecar = await startSidecar({ key, ...setup });
  harm(sidecar);
  sidecar.child.kill("SIGHUP");
  await overflow(sidecar);
  await expect.poll(() => sidecar.metric(DROPPED)).toBe(3000);
  expect(await sidecar.stop()).toBe(0);
});

it("writes exactly one line for each answer when SIGTERM comes under load", async () => {
  const sidecar = await startSidecar({ key });
  const tokens = [await key.sign(), await newKey("ES256").sign(), undefined];
  const answered = await load(sidecar, 20_000, (index) => {
    if (index === 4500) sidecar.child.kill("SIGTERM");
    return checkRequest("Describe", tokens[index % 3], { headers: { "x-request-id": `r${index}` } });
  });
  expect(await sidecar.exited).toBe(0);
  const ids = sidecar.audit().map(({ metadata }) => metadata.request_id);
  expect([ids.length, new Set(ids).size]).toEqual([answered, answered]);
  expect(answered).toSatisfy((count) => count > 4400 && count < 20_000);
});

it.each([
  ["waits", () => {}, "key_unknown"],
  ["has gone", (session) => session.destroy(), undefined],
])("finishes and audits a check that is under way at SIGTERM, whose caller %s", async (_, leave, answer) => {
  const host = await startKeyHost([key]);
  const sidecar = await startSidecar({ env: { JWT_JWKS_URL: `${host.url}/keys` } });
  await expect.poll(() => sidecar.probe("/readyz")).toBe(200);
  host.misbehave = () => {};
  const session = connect(`http://${sidecar.address}`).on("error", () => {});
  const stream = session.request(grpcHeaders(checkMethod().path));
  const reply = buffer(stream.end(framed(checkRequest("Describe", await key.sign({}, { kid: "new" }))))).catch(
    () => [],
  );
  await expect.poll(() => host.fetches).toBe(2);

  leave(session);
  expect(await sidecar.stop()).toBe(0);
  expect(sidecar.audit()).toMatchObject([{ metadata: { reason: "key_unknown" } }]);
  expect(/key_unknown/.exec(await reply)?.[0]).toBe(answer);
});
