// Builds the Dockerfile with buildah. Nothing is pulled: its base is a stand-in, of Node 24 and this machine's npm and shell.
import { cpSync, existsSync, mkdirSync, realpathSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { buildahBinary, IMAGE_NODE, nodeBinary, root } from "../../scripts/tools.js";
import { replaceFile, scratch } from "./cleanup.js";
import { mustRun } from "./processes.js";

const output = async (script) => (await mustRun("sh", ["-c", script], { env: process.env })).trim();

async function baseFiles() {
  const files = scratch();
  const copy = (from, to = from) => cpSync(realpathSync(from), join(files, to), { recursive: true });
  const programs = { "/usr/local/bin/node": nodeBinary(IMAGE_NODE), "/bin/sh": "/bin/sh" };
  for (const name of ["env", "ln", "mkdir", "id"]) programs[`/usr/bin/${name}`] = await output(`command -v ${name}`);
  for (const [to, from] of Object.entries(programs)) {
    copy(from, to);
    for (const library of (await mustRun("ldd", [from])).match(/\/\S+/g)) copy(library);
  }
  copy(dirname(dirname(realpathSync(await output("command -v npm")))), "/usr/local/lib/node_modules/npm");
  symlinkSync("../lib/node_modules/npm/bin/npm-cli.js", join(files, "usr/local/bin/npm"));
  replaceFile(join(files, "etc/passwd"), "root:x:0:0::/root:/bin/sh\n");
  mkdirSync(join(files, "tmp"));

  // So that `npm ci` finds its packages wherever this machine's npm does.
  const settings = [`registry=${await output("npm config get registry")}`, "prefer-offline=true", "audit=false"];
  const { NODE_EXTRA_CA_CERTS: ca } = process.env;
  if (ca && existsSync(ca)) {
    copy(ca, "/root/ca.crt");
    settings.push("cafile=/root/ca.crt");
  }
  replaceFile(join(files, "root/.npmrc"), settings.join("\n"));
  return files;
}

/** Returns the image's settings, and the command line that runs a program in a container of it. */
export async function buildImage() {
  const storage = ["--root", scratch(), "--runroot", scratch(), "--storage-driver", "vfs"];
  const buildah = async (...args) => (await mustRun(buildahBinary(), [...storage, ...args], { cwd: root })).trim();

  const base = await buildah("from", "scratch");
  await buildah("add", base, await baseFiles(), "/");
  await buildah("config", "--env", "PATH=/usr/local/bin:/usr/bin:/bin", base);
  await buildah("commit", "--quiet", "--rm", base, "node:24-slim");
  const cache = `--volume=${await output("npm config get cache")}:/root/.npm`;
  await buildah("build", "--isolation=chroot", "--pull-never", cache, "--tag=authz", ".");

  const container = await buildah("from", "--pull-never", "authz");
  return {
    config: JSON.parse(await buildah("inspect", "--type=image", "authz")).OCIv1.config,
    inContainer: (flags, command) => [
      buildahBinary(),
      [...storage, "run", "--isolation=chroot", ...flags, container, "--", ...command],
    ],
  };
}
