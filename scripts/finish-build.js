import { chmodSync, writeFileSync } from "node:fs";
import { jsonSchema } from "../dist/config/json-schema.js";

// The compiler writes files without the execute bit, and `npm link` points straight at this one.
chmodSync(new URL("../dist/cli/main.js", import.meta.url), 0o755);
writeFileSync(new URL("../dist/config.schema.json", import.meta.url), `${JSON.stringify(jsonSchema(), null, 2)}\n`);
