import { mkdirSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

const pending = [];

export function onCleanUp(action) {
  pending.push(action);
}

/** Undoes, newest first, all that was set up since `mark` was taken. */
export async function cleanUp(mark = 0) {
  for (const action of pending.splice(mark).reverse()) await action();
}

export const cleanUpMark = () => pending.length;

/** A new folder that holds the given files. */
export function scratch(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), "authz-"));
  onCleanUp(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) replaceFile(join(folder, name), content);
  return folder;
}

export const scratchFile = (name, content) => join(scratch({ [name]: content }), name);

/** Writes a file in one step. Anything but text and bytes is written as JSON, which is also YAML. */
export function replaceFile(path, content) {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(
    `${path}.new`,
    typeof content === "string" || Buffer.isBuffer(content) ? content : JSON.stringify(content),
  );
  renameSync(`${path}.new`, path);
}
