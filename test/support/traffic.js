import { onCleanUp } from "./cleanup.js";
import { until } from "./processes.js";

/** Calls without a pause from a few callers, for a minute at most, and tallies what `attempt` returns. */
export function steadyTraffic(attempt, callers = 4) {
  const tally = {};
  let total = 0;
  let deadline = Date.now() + 60_000;
  const loops = Array.from({ length: callers }, async () => {
    while (Date.now() < deadline) {
      const outcome = await attempt().catch((error) => error.message);
      tally[outcome] = (tally[outcome] ?? 0) + 1;
      total++;
    }
  });
  const stop = async () => {
    deadline = 0;
    await Promise.all(loops);
    return tally;
  };
  onCleanUp(stop);
  const more = (calls = 50) => {
    const target = total + calls;
    return until(() => total >= target, `${calls} more calls`);
  };
  return { stop, more };
}
