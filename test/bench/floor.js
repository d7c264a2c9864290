// The least that a @grpc/grpc-js server can do: it decodes nothing, and answers with an empty message.
import { Server, ServerCredentials } from "@grpc/grpc-js";

const [port] = process.argv.slice(2);
const unchanged = (bytes) => bytes;
const empty = Buffer.alloc(0);
const server = new Server({ "grpc.enable_channelz": 0 });
server.register(
  "/envoy.service.auth.v3.Authorization/Check",
  (_call, respond) => respond(null, empty),
  unchanged,
  unchanged,
  "unary",
);
server.bindAsync(`127.0.0.1:${port}`, ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
});
