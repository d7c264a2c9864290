import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onCleanUp } from "./cleanup.js";

/**
 * A TCP proxy on loopback. New connections go to `front.target`, and old ones stay where they are, as with a Service or
 * a DNS name that moves. `front.stall(user)` holds back all bytes of those who log in under that name.
 */
export async function startFront(target, { host = "127.0.0.1", rewrite = (bytes) => bytes } = {}) {
  const links = new Set();
  const stalled = new Map();
  const apply = () => {
    for (const { user, sockets } of links)
      for (const socket of sockets) socket[stalled.get(user) ? "pause" : "resume"]();
  };
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: front.target, host: "127.0.0.1", noDelay: true });
    const link = { sockets: [client, upstream] };
    links.add(link);
    client.once("data", (first) => {
      link.user = /auth\r\n\$\d+\r\n([\w-]+)\r\n\$/i.exec(first.toString("latin1"))?.[1];
      client.on("data", (bytes) => upstream.write(bytes));
      client.pause().unshift(first);
      apply();
    });
    upstream.on("data", (bytes) => client.write(rewrite(bytes)));
    for (const socket of link.sockets) {
      socket.on("error", () => {});
      socket.on("close", () => {
        links.delete(link);
        for (const end of link.sockets) end.resume().destroySoon();
      });
    }
  });
  await once(server.listen(0, host), "listening");
  const front = {
    target,
    port: server.address().port,
    /** Returns the way to end the stall. */
    stall(user) {
      const change = (by) => stalled.set(user, (stalled.get(user) ?? 0) + by) && apply();
      change(1);
      return () => change(-1);
    },
    cut() {
      for (const { sockets } of links) for (const socket of sockets) socket.destroy();
    },
  };
  onCleanUp(() => server.close() && front.cut());
  return front;
}
