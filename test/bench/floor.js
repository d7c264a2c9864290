// The least that a @grpc/grpc-js server can do: it decodes nothing, and answers with an empty message.
import { withSmallHeap } from "../../dist/cli/small-heap.js";

const [port, heap] = process.argv.slice(2);
const load = () => import("@grpc/grpc-js");
const { Server, ServerCredentials } = await (heap === "small" ? withSmallHeap(load) : load());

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
