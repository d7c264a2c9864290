import { readFileSync } from "node:fs";
import { Redis } from "iovalkey";
import { valkeyBinary } from "../../scripts/tools.js";
import { scratch } from "./cleanup.js";
import { freePort, launch, whileRunning } from "./processes.js";

export const PASSWORD = "valkey-password";

/** Sends one command on a connection of its own. */
export async function sendTo(port, ...command) {
  const client = new Redis({
    host: "127.0.0.1",
    port,
    password: PASSWORD,
    retryStrategy: null,
    enableReadyCheck: false,
  });
  return client
    .on("error", () => {})
    .call(...command)
    .finally(() => client.disconnect());
}

/** A real server. After `stop`, `start` brings it back on the same port, empty unless `SAVE` was sent. */
export async function startValkey({ binary = valkeyBinary(), more = [] } = {}) {
  const port = await freePort();
  const flags = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", scratch(), "--requirepass", PASSWORD];
  let server;
  const valkey = {
    port,
    url: `redis://:${PASSWORD}@127.0.0.1:${port}`,
    async start() {
      server = launch(binary, [...flags, "--masterauth", PASSWORD, "--repl-diskless-sync-delay", "0", ...more]);
      await whileRunning(server, () => server.stdout.includes("Ready to accept"), "Valkey was ready");
    },
    stop: () => server.stop("SIGKILL"),
    signal: (name) => server.child.kill(name),
    send: (...command) => sendTo(port, ...command),
  };
  await valkey.start();
  return valkey;
}

/** The rules of each user that docs/revocation.md gives, by its name there. */
export function documentedUsers() {
  const lines = readFileSync("docs/revocation.md", "utf8").matchAll(/^ACL SETUSER (\S+) on >PASSWORD (.+)$/gm);
  return Object.fromEntries(Array.from(lines, ([, name, rules]) => [name, rules.split(" ")]));
}
