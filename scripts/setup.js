// Takes a fresh clone to a state in which the demo and the tests run. It needs nothing but Node.
import { execFileSync } from "node:child_process";
import { statSync } from "node:fs";
import { join } from "node:path";
import { envoyBinary, root, valkeyBinary } from "./tools.js";

const modified = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
const npm = (...args) => execFileSync("npm", args, { cwd: root, stdio: ["ignore", 2, 2] });

try {
  if (modified("node_modules/.package-lock.json") < modified("package-lock.json") || !modified("node_modules/vitest")) {
    npm("ci", "--include=dev", "--ignore-scripts");
  }
  npm("run", "--silent", "build");
  envoyBinary();
  if (process.argv.includes("--tests")) valkeyBinary();
} catch (error) {
  console.error(error.message);
  process.exit(1);
}
