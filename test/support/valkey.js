import { Redis } from "iovalkey";
import { valkeyBinary } from "../../scripts/tools.js";
import { scratch } from "./cleanup.js";
import { freePort, launch, whileRunning } from "./processes.js";

export const PASSWORD = "valkey-password";

/** A real server. After `stop`, `start` brings it back on the same port, empty unless `SAVE` was sent. */
export async function startValkey() {
  const port = await freePort();
  const flags = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", scratch(), "--requirepass", PASSWORD];
  let server;
  const valkey = {
    url: `redis://:${PASSWORD}@127.0.0.1:${port}`,
    async start() {
      server = launch(valkeyBinary(), flags);
      await whileRunning(server, () => server.stdout.includes("Ready to accept"), "Valkey was ready");
    },
    stop: () => server.stop("SIGKILL"),
    signal: (name) => server.child.kill(name),
    async send(...command) {
      const client = new Redis(valkey.url);
      return client.call(...command).finally(() => client.disconnect());
    },
  };
  await valkey.start();
  return valkey;
}
