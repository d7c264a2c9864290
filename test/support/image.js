// Follows the Dockerfile with no Docker: each stage is a scratch folder, and this machine's Node is the base image's.
import { cpSync, existsSync, mkdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { root } from "../../scripts/tools.js";
import { scratch } from "./cleanup.js";
import { mustRun } from "./processes.js";

export async function buildImage() {
  const context = readFileSync(join(root, ".dockerignore"), "utf8").match(/(?<=^!).+/gm);
  const lines = readFileSync(join(root, "Dockerfile"), "utf8").replaceAll("\\\n", "").split("\n");
  const stages = {};
  let stage;
  for (const line of lines.filter((text) => text && !text.startsWith("#"))) {
    const [instruction, ...words] = line.split(/ +/);
    const rest = words.join(" ");
    if (instruction === "FROM") {
      stage = stages[words[2]] = { root: scratch(), env: {} };
    } else if (instruction === "WORKDIR") {
      stage.cwd = join(stage.root, rest);
      mkdirSync(stage.cwd);
    } else if (instruction === "COPY") {
      const from = words[0].startsWith("--from=") && stages[words.shift().slice("--from=".length)].root;
      const target = words.pop();
      for (const source of words) {
        if (!from && !context.includes(source)) throw new Error(`.dockerignore leaves out ${source}`);
        const to = join(stage.cwd, target, target.endsWith("/") ? basename(source) : "");
        cpSync(join(from || root, source), to, { recursive: true, verbatimSymlinks: true });
      }
    } else if (instruction === "RUN") {
      await mustRun("sh", ["-c", rest], { cwd: stage.cwd, env: { ...process.env, npm_config_prefer_offline: "true" } });
    } else if (instruction === "ENV") {
      const [name, value] = rest.split(/=(.*)/);
      stage.env[name] = value.replace(/^\//, `${stage.root}/`).replace("$PATH", process.env.PATH);
    } else if (instruction === "USER") {
      [stage.uid, stage.gid] = rest.split(":").map(Number);
    } else if (instruction === "ENTRYPOINT" || instruction === "CMD") {
      stage[instruction] = JSON.parse(rest);
    } else {
      throw new Error(`cannot follow ${instruction}`);
    }
  }
  return { ...stage, has: (path) => existsSync(join(stage.cwd, path)) };
}
