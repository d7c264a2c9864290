// The compiler writes files without the execute bit, and `npm link` points straight at this one.
import { chmodSync } from "node:fs";

chmodSync(new URL("../dist/cli/main.js", import.meta.url), 0o755);
