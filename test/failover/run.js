// `npm run test:failover -- FAULTS SEED`. The seed fixes the faults and their timing, but not how the servers race.
import { cleanUp } from "../support/cleanup.js";
import { faultRun } from "./fault-run.js";

const [faults = 200, seed = 1] = process.argv.slice(2).map(Number);
const { struck, ...result } = await faultRun({ seed, faults, say: console.error }).finally(cleanUp);
const counts = Object.fromEntries(
  [...new Set(struck)].map((name) => [name, struck.filter((other) => other === name).length]),
);
console.log({ seed, faults: struck.length, ...result, counts });
process.exitCode = result.violations.length > 0 ? 1 : 0;
