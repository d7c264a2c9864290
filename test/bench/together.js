// Costs that can be compared: all servers share one core and run at the same time, so the machine's noise hits them alike.
import { execFileSync } from "node:child_process";
import { onCleanUp } from "../support/cleanup.js";
import { spread } from "./report.js";
import { cpuTime } from "./sides.js";

const pin = (pid, cores) =>
  execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", cores, String(pid)], { encoding: "utf8" });

/**
 * Each side is `{ server, count, send, proof }`, with a server of its own. `proof` reads a counter that must rise by
 * `count`, as a load generator sees no difference between allow and deny. Returns each side's µs a check, by round.
 */
export async function loadTogether(sides, rounds) {
  for (const { server } of Object.values(sides)) pin(server.child.pid, "0");
  const before = /current affinity list: (.+)/.exec(pin(process.pid, "1"))[1];
  onCleanUp(() => pin(process.pid, before));

  const costs = Object.fromEntries(Object.keys(sides).map((name) => [name, []]));
  const measure = async ([name, { server, count, send, proof }]) => {
    const counted = await proof?.();
    const started = cpuTime(server);
    await send(server.port, count);
    const cost = (cpuTime(server) - started) / count;
    const answered = proof ? (await proof()) - counted : count;
    if (answered !== count) throw new Error(`${name}: ${answered} of ${count} checks got the expected answer`);
    costs[name].push(cost);
  };
  const WARM_UP = 2;
  for (let round = 0; round < WARM_UP + rounds; round++) await Promise.all(Object.entries(sides).map(measure));
  pin(process.pid, before);
  return Object.fromEntries(Object.entries(costs).map(([name, all]) => [name, all.slice(WARM_UP)]));
}

export const ratioOf = (costs, base) =>
  spread(
    costs.map((cost, round) => cost / base[round]),
    2,
  );

export const allowedBy = (server) => () =>
  server.metric("virtrigaud_authentication_attempts_total", { result: "success" });
