import { h2loadBinary } from "../../scripts/tools.js";
import { scratchFile } from "../support/cleanup.js";
import { CHECKS_PER_CONNECTION, framed } from "../support/load.js";
import { mustRun } from "../support/processes.js";

/** Sends one gRPC request `count` times, by default 64 at a time on one connection, as one Envoy worker would. */
export async function h2load(port, { headers, message }, count, flags = []) {
  // Once the bodies fill the HTTP/2 window, h2load holds a few back for most of the run, past Envoy's deadline of 2 s.
  const sent = Object.entries({ ...headers, "grpc-timeout": "60000m" }).filter(([name]) => !name.startsWith(":"));
  const output = await mustRun(h2loadBinary(), [
    ...["--requests", count, "--max-concurrent-streams", 64, "--data", scratchFile("body", framed(message)), ...flags],
    ...sent.flatMap(([name, value]) => ["--header", `${name}: ${value}`]),
    `http://127.0.0.1:${port}${headers[":path"]}`,
  ]);
  if (!output.includes(` ${count} succeeded`)) throw new Error(`some requests failed:\n${output}`);
}

export async function repeatCheck(port, request, count) {
  for (let sent = 0; sent < count; sent += CHECKS_PER_CONNECTION) await h2load(port, request, CHECKS_PER_CONNECTION);
}
