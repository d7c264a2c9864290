import { once } from "node:events";
import { createSecureServer, createServer } from "node:http2";
import { onCleanUp } from "./cleanup.js";

/** Stands in for a provider: answers every RPC with an empty message, and keeps the headers that it saw. */
export async function startProvider({ tls, port = 0, requestCert = true } = {}) {
  const mutualTls13 = { ...tls, minVersion: "TLSv1.3", requestCert, rejectUnauthorized: true };
  const server = tls ? createSecureServer(mutualTls13) : createServer();
  const calls = [];
  server.on("stream", (stream, headers) => {
    calls.push(headers);
    stream.on("error", () => {}).resume();
    stream.on("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" }));
    stream.on("end", () => {
      if (stream.destroyed || stream.closed) return;
      stream.respond({ ":status": 200, "content-type": "application/grpc" }, { waitForTrailers: true });
      stream.end(Buffer.alloc(5));
    });
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  onCleanUp(() => server.close());
  return { port: server.address().port, calls };
}

export const identityHeaders = (headers) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => /^(x-virtrigaud-|authorization$)/.test(name)));
