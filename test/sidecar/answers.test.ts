import { beforeAll, expect, it } from "vitest";
import { checkMethod } from "../support/envoy-api.js";
import { startSidecar } from "../support/sidecar.js";
import { newKey } from "../support/tokens.js";

const key = newKey();
let sidecar = null;
beforeAll(async () => {
  const claimHeaders = {
    "X-Email": "email",
    "x-org": "org.id",
    "x-groups": "https://example.com/groups",
    "x-region": "https://example.com/site.region",
    "x-inherited": "constructor",
  };
  sidecar = await startSidecar({ key, config: { forwardToken: true, claimHeaders } });
});

it("sets each header so that every Envoy build replaces the caller's, and removes the rest", async () => {
  const { raw, headers, removed } = await sidecar.check("Describe", await key.sign({ jti: undefined }));
  expect(headers).toEqual({
    "x-virtrigaud-subject": "pipeline",
    "x-virtrigaud-issuer": "virtrigaud-manager",
    "x-virtrigaud-scopes": "vm:read",
  });
  for (const option of raw.okResponse.headers)
    expect(option).toMatchObject({ append: { value: false }, appendAction: 2 });
  expect(removed.sort()).toEqual(
    [
      "email",
      "groups",
      "inherited",
      "org",
      "region",
      "virtrigaud-provider",
      "virtrigaud-tenant",
      "virtrigaud-token-id",
    ].map((name) => `x-${name}`),
  );
});

it("gives nested claims, claims named like URLs and lists as readable headers", async () => {
  const token = await key.sign({
    email: "a@example.com",
    org: { id: 7 },
    "https://example.com/groups": ["ops team", "a,b", "ü"],
    "https://example.com/site": { region: "eu" },
  });
  expect((await sidecar.check("Describe", token)).headers).toMatchObject({
    "x-email": "a@example.com",
    "x-org": "7",
    "x-groups": "ops team,a%2Cb,%C3%BC",
    "x-region": "eu",
  });
});

it.each([" padded ", "line\r\nx-virtrigaud-scopes: admin", "nul\0del\x7f", "100%25", "😀"])(
  "carries the subject %j as printable text that decodes to it",
  async (sub) => {
    const value = (await sidecar.check("Describe", await key.sign({ sub }))).headers["x-virtrigaud-subject"];
    expect(value).toMatch(/^[!-~]([ -~]*[!-~])?$/);
    expect(decodeURIComponent(value)).toBe(sub);
  },
);

it("keeps a listed scope with a space in it as one scope", async () => {
  const { headers } = await sidecar.check("Describe", await key.sign({ scope: ["vm:read", "not admin"] }));
  expect(headers["x-virtrigaud-scopes"]).toBe("vm:read not%20admin");
});

it.each([
  ["comes from the TCP filter", checkMethod().requestSerialize({ attributes: { source: { principal: "x" } } })],
  ["is empty", Buffer.alloc(0)],
  ["cannot be decoded", Buffer.from([0x0a, 0x7f, 0x01])],
])("denies a request that %s, inside a successful RPC", async (_, bytes) => {
  expect(await sidecar.checkBytes(bytes)).toMatchObject({ reason: "request_invalid", code: 7 });
});

it("accepts a token just under 32 KiB, and names the limit past it", async () => {
  const sized = (length) => key.sign({ padding: "x".repeat(length) });
  expect(await sidecar.reason("Describe", await sized(24_000))).toBe("allowed");
  const answer = await sidecar.check("Describe", await sized(24_600));
  expect(answer).toMatchObject({ reason: "token_too_large", message: expect.stringContaining("32 KiB") });
});

it("accepts a request just under 1 MiB, and names the limit past it", async () => {
  const sized = async (length) => sidecar.check("Describe", await key.sign(), { http: { body: "x".repeat(length) } });
  expect((await sized(1_040_000)).reason).toBe("allowed");
  expect(await sized(1_050_000)).toMatchObject({
    reason: "request_too_large",
    message: expect.stringContaining("1 MiB"),
  });
});
