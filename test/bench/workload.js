// The keys, policies and requests that every side is given.
import { once } from "node:events";
import { createServer } from "node:http2";
import { buffer } from "node:stream/consumers";
import { onCleanUp } from "../support/cleanup.js";
import { startEnvoy } from "../support/envoy.js";
import { grpcClient } from "../support/grpc.js";
import { newKey } from "../support/tokens.js";

export const key = newKey();
export const SCOPES = ["vm:read", "vm:power"];
export const signToken = (claims) =>
  key.sign({ tenant: "tenant-0", provider: "vsphere", scope: SCOPES.join(" "), ...claims }, { kid: "bench" });

export async function signTokens(count) {
  const tokens = [];
  while (tokens.length < count) tokens.push(...(await Promise.all(Array.from({ length: 100 }, () => signToken()))));
  return tokens;
}

export const tenants = (count) =>
  Array.from({ length: count }, (_, index) => ({ name: `tenant-${index}`, allowedScopes: SCOPES }));

/** Has a real Envoy, under envoy/envoy.yaml, check a call with each token, and keeps what it sent. */
export async function captureChecks(tokens) {
  const captured = [];
  const server = createServer().on("stream", async (stream, headers) => {
    captured.push({
      headers: Object.fromEntries(Object.entries(headers)),
      message: (await buffer(stream.iterator({ destroyOnReturn: false }))).subarray(5),
    });
    stream.respond({ ":status": 503 }, { endStream: true });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onCleanUp(() => server.close());
  const { port } = server.address();
  const envoy = await startEnvoy({ sidecarPort: port, providerPort: port });
  const { call } = grpcClient(`127.0.0.1:${envoy.port}`);
  for (const token of tokens) await call("Describe", token);
  await envoy.stop();
  return captured;
}

/** The captured message with another token of the same length in it. */
export function withToken(message, original, token) {
  if (token.length !== original.length) throw new Error("the tokens differ in length");
  const copy = Buffer.from(message);
  copy.write(token, message.indexOf(original));
  return copy;
}
