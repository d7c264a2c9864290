// Runs the suite on the other Node and the oldest Envoy that we support. `npm test` covers this Node and the newest.
import { execFileSync } from "node:child_process";
import { delimiter, join } from "node:path";
import { envoyWheel, quietly, root, toolFolder } from "./tools.js";

const version = process.versions.node.startsWith("24.") ? "20.19.0" : "24.21.0";
const install = (folder) =>
  quietly("npm", ["install", "--prefix", folder, `node-${process.platform}-${process.arch}@${version}`]);
const otherNode = join(
  toolFolder(`node-${version}`, install),
  `node_modules/node-${process.platform}-${process.arch}/bin`,
);

function vitest(title, node, env, ...filters) {
  console.log(`\n${title}`);
  const options = { cwd: root, stdio: "inherit", env: { ...process.env, ...env } };
  execFileSync(node, ["node_modules/vitest/vitest.mjs", "run", ...filters], options);
}

vitest(
  `Node ${version}`,
  join(otherNode, "node"),
  { PATH: otherNode + delimiter + process.env.PATH },
  "--exclude",
  "test/keycloak/**",
);
vitest(
  "Envoy 1.36",
  process.execPath,
  { ENVOY_BIN: envoyWheel("1.36.4") },
  "test/e2e/",
  "test/faults/floods",
  "test/k8s/pod",
);
