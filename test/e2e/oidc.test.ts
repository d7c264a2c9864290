import Provider from "oidc-provider";
import { expect, it } from "vitest";
import { startStack } from "../support/envoy.js";
import { startHttpServer } from "../support/http-server.js";
import { freePort } from "../support/processes.js";
import { newKey } from "../support/tokens.js";

it("accepts a token from a real OpenID provider, found by discovery", async () => {
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  const client = { client_id: "pipeline", client_secret: "secret" };
  const oidc = new Provider(issuer, {
    clients: [
      {
        ...client,
        grant_types: ["client_credentials"],
        response_types: [],
        token_endpoint_auth_method: "client_secret_post",
      },
    ],
    jwks: { keys: [newKey().privateKey.export({ format: "jwk" })] },
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: {
        defaultResource: () => "urn:virtrigaud",
        getResourceServerInfo: () => ({ scope: "vm:read", audience: "virtrigaud", accessTokenFormat: "jwt" }),
      },
    },
  });
  await startHttpServer(oidc.callback(), { port });
  const { call, provider } = await startStack({ config: { issuers: [{ issuer, audiences: ["virtrigaud"] }] } });

  const body = new URLSearchParams({ ...client, grant_type: "client_credentials", scope: "vm:read" });
  const { access_token: token } = await (await fetch(`${issuer}/token`, { method: "POST", body })).json();
  expect([(await call("Describe", token)).status, (await call("Delete", token)).status]).toEqual([
    "OK",
    "PERMISSION_DENIED",
  ]);
  expect(provider.calls).toMatchObject([{ "x-virtrigaud-subject": "pipeline" }]);
});
