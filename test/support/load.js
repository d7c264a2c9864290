import { once } from "node:events";
import { connect } from "node:http2";

/** As `max_requests_per_connection` in envoy/ has it. */
export const CHECKS_PER_CONNECTION = 1000;

export function framed(message) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

export const grpcHeaders = (path) => ({
  ":method": "POST",
  ":path": path,
  "content-type": "application/grpc",
  te: "trailers",
});

/** Sends `count` gRPC requests, 64 at a time, each with its own message. Returns how many got a whole answer. */
export async function sendMany(port, headers, count, messageAt) {
  let sent = 0;
  let answered = 0;
  for (let first = 0; first < count; first += CHECKS_PER_CONNECTION) {
    const session = connect(`http://127.0.0.1:${port}`).on("error", () => {});
    const caller = async () => {
      while (sent < Math.min(count, first + CHECKS_PER_CONNECTION) && !session.closed && !session.destroyed) {
        const stream = session.request(headers).on("trailers", () => answered++);
        await once(stream.end(framed(messageAt(sent++))).resume(), "close").catch(() => {});
      }
    };
    await Promise.all(Array.from({ length: 64 }, caller));
    session.destroy();
  }
  return answered;
}
