import { expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { newAuthority } from "../support/certificates.js";
import { startStack } from "../support/envoy.js";
import { cli, freePort, withHosts } from "../support/processes.js";
import { startProvider } from "../support/provider.js";
import { newKey } from "../support/tokens.js";

const key = newKey("ES256");
const token = await key.sign({ scope: "" });

async function probe(address, ...flags) {
  const { code, stdout } = await cli(["probe", address, "--json", ...flags], {
    env: withHosts({ localhost: "127.0.0.1" }),
  });
  const { checks, passed } = JSON.parse(stdout);
  const having = (wanted) => checks.filter(({ outcome }) => outcome === wanted).map(({ check }) => check);
  expect([code, passed]).toEqual(having("fail").length > 0 ? [1, false] : [0, true]);
  for (const { outcome, fix } of checks) expect(fix !== undefined).toBe(outcome === "fail");
  return { failed: having("fail"), skipped: having("skip") };
}

it("passes a guarded install, calls nothing that changes a VM, and says what it skipped", async () => {
  const authority = newAuthority();
  const { address, provider, sidecar, envoy } = await startStack({ key, tls: authority.issue("DNS:localhost") });
  const all = ["--ca", authority.caFile, "--token", token, "--provider-address", `127.0.0.1:${provider.port}`];
  expect(await probe(address, ...all)).toEqual({ failed: [], skipped: [] });
  expect(provider.calls.map((call) => call[":path"])).toEqual(["/provider.v1.Provider/GetCapabilities"]);
  await expect
    .poll(() => new Set(sidecar.audit().map(({ action }) => action)))
    .toEqual(new Set(["GetCapabilities", "Describe"]));

  expect(await probe(`127.0.0.1:${envoy.port}`, ...all, "--server-name", "localhost")).toMatchObject({ failed: [] });
  expect((await probe(address, "--token", token)).failed).toContain("token");
  expect(await cli(["probe", address, "--insecure"])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/pass +no-token.*skip +token +pass --token.*skip +provider-port.*PASS: 3 of 5/s),
  });
});

function withoutFilter(text) {
  const config = parse(text, (name, value) => (name === "typed_per_filter_config" ? undefined : value));
  config.static_resources.listeners[0].filter_chains[0].filters[0].typed_config.http_filters.shift();
  return stringify(config);
}
const replacing = (from, to) => ({ edit: (text) => text.replace(from, to) });
const OPEN = ["no-token", "forged-token", "bodies"];

it.each([
  ["shadow mode", { config: { mode: "shadow" } }, OPEN],
  ["no ext_authz filter", { edit: withoutFilter }, OPEN],
  [
    "failure_mode_allow with the sidecar down",
    replacing("failure_mode_allow: false", "failure_mode_allow: true"),
    OPEN,
    true,
  ],
  [
    "a refusal that is Envoy's own",
    replacing("ServiceUnavailable", "Unauthorized"),
    ["no-token", "forged-token", "token", "bodies"],
    true,
  ],
  ["bodies sent as text", replacing("pack_as_bytes: true", "pack_as_bytes: false"), ["bodies"]],
  ["a token that is refused", { env: { JWT_AUDIENCE: "other" } }, ["token"]],
])("fails for %s", async (_, setup, failed, isDown = false) => {
  const { address, sidecar } = await startStack({ key, ...setup });
  if (isDown) await sidecar.stop();
  expect(await probe(address, "--plaintext", "--token", token)).toEqual({ failed, skipped: ["provider-port"] });
});

it("fails for an open provider port, with TLS or without, and for a name that leads nowhere", async () => {
  const { address, provider } = await startStack({ key });
  const lax = await startProvider({ tls: newAuthority().issue(), requestCert: false });
  const failedWith = async (port, host = "127.0.0.1") =>
    (await probe(address, "--plaintext", "--provider-address", `${host}:${port}`)).failed;
  expect([await failedWith(provider.port), await failedWith(lax.port)]).toEqual([["provider-port"], ["provider-port"]]);
  expect([await failedWith(await freePort()), await failedWith(9443, "mistyped.test")]).toEqual([
    [],
    ["provider-port"],
  ]);
});

it.each([
  [["localhost"], /not an address/],
  [["localhost:1", "--insecure", "--token", token], /cannot be used with/],
  [["localhost:1", "--token", "junk"], /not a JWT/],
])("refuses probe %#", async (args, message) => {
  expect(await cli(["probe", ...args])).toMatchObject({ code: 2, stderr: expect.stringMatching(message) });
});
