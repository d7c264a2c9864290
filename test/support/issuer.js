import { join } from "node:path";
import { scratch } from "./cleanup.js";
import { asServer, CLI, launch } from "./processes.js";

// With the characters that clients encode in different ways.
export const SECRET = "s3cret+with/odd=ch%41rs:&-0123456789";
export const basic = (id, secret) => `Basic ${Buffer.from(`${id}:${secret}`).toString("base64")}`;

export const issuerConfig = (tokenService = {}) => ({
  clockSkew: "0s",
  tenants: [{ name: "ci", allowedScopes: ["vm:read", "vm:power", "vm:clone"] }],
  tokenService: {
    clients: [
      {
        id: "pipeline",
        secretFile: "secret",
        tenant: "ci",
        provider: "vsphere",
        scopes: ["vm:read", "vm:power", "vm:delete"],
      },
      { id: "manager", secretFile: "manager-secret", tenant: "ci", scopes: ["vm:read"] },
    ],
    ...tokenService,
  },
});

/** Runs `issuer` as users do, with the clients above. */
export async function startIssuer({ key, tokenService, env }) {
  const folder = scratch({
    "private-key": key.privatePem,
    secret: `${SECRET}\n`,
    "manager-secret": SECRET,
    "config.yaml": issuerConfig(tokenService),
  });
  const path = (name) => join(folder, name);
  const variables = {
    AUTHZ_ISSUER_LISTEN: "127.0.0.1:0",
    AUTHZ_ADMIN_LISTEN: "127.0.0.1:0",
    AUTHZ_CONFIG: path("config.yaml"),
    JWT_PRIVATE_KEY_PATH: path("private-key"),
    ...env,
  };
  const issuer = await asServer(launch(process.execPath, [CLI, "issuer"], { env: variables }));
  const url = variables.AUTHZ_TLS_DIR ? `https://localhost:${issuer.port}` : `http://${issuer.address}`;

  async function post(route, form, headers = { authorization: basic("pipeline", SECRET) }) {
    const body = typeof form === "string" ? form : new URLSearchParams(form).toString();
    const type = { "content-type": "application/x-www-form-urlencoded" };
    const response = await fetch(url + route, { method: "POST", body, headers: { ...type, ...headers } });
    return { status: response.status, headers: Object.fromEntries(response.headers), ...(await response.json()) };
  }
  return Object.assign(issuer, {
    url,
    path,
    post,
    token: (form, headers) => post("/oauth/token", { grant_type: "client_credentials", ...form }, headers),
    kids: async () => (await (await fetch(`${url}/.well-known/jwks.json`)).json()).keys.map(({ kid }) => kid),
  });
}
