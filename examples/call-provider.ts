// Calls a provider with a token that keeps itself fresh. See docs/guides/get-a-token.md.
import { readFileSync } from "node:fs";
import { Client, credentials } from "@grpc/grpc-js";
import { fromClientCredentials, TokenManager, tokenInterceptor } from "virtrigaud-authz/client";

const tokens = new TokenManager(
  fromClientCredentials({
    tokenUrl: "http://127.0.0.1:9193/oauth/token",
    clientId: "pipeline",
    clientSecret: readFileSync("pipeline.secret", "utf8"),
  }),
);

// A generated client takes the same three arguments.
const client = new Client("127.0.0.1:9444", credentials.createInsecure(), { interceptors: [tokenInterceptor(tokens)] });

const bytes = (message: Buffer): Buffer => message;
client.makeUnaryRequest("/provider.v1.Provider/ListVMs", bytes, bytes, Buffer.alloc(0), (error) => {
  console.log(error ? error.message : "ListVMs: OK");
  process.exitCode = error ? 1 : 0;
  client.close();
});
