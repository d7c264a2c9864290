import { existsSync, lstatSync } from "node:fs";
import { dirname } from "node:path";
import type { Logger } from "pino";
import { InputError, messageOf } from "../input/input-error.js";
import { isObject, parseJson } from "../input/json.js";
import { LIMITS } from "../input/limits.js";
import type { Reloader } from "../input/reloader.js";
import { readText } from "../input/text.js";
import type { RevocationList } from "./list.js";
import { formatRevocation, isObsolete, parseRevocation, type Revocation } from "./revocation.js";
import type { RevocationStore } from "./store.js";
import { updateFile } from "./update-file.js";

const VERSION = 1;
const ADVICE = "Restore it from a copy, or correct AUTHZ_REVOCATIONS.";

/** One JSON document, so that a file cut short anywhere is seen to be damaged. */
export class FileStore implements RevocationStore {
  readonly #path: string;
  #hasExisted = false;

  constructor(path: string) {
    this.#path = path;
  }

  async add(revocation: Revocation): Promise<void> {
    try {
      await updateFile(this.#path, () => {
        const kept = this.#read().filter((entry) => !isObsolete(entry, Date.now()));
        const lines = new Set([...kept, revocation].map(formatRevocation));
        const text = `{"version":${VERSION},"revocations":[\n${[...lines].join(",\n")}\n]}\n`;
        if (Buffer.byteLength(text) > LIMITS.revocationFile.bytes) {
          throw new Error(`it would pass the limit of ${LIMITS.revocationFile.name}`);
        }
        return text;
      });
    } catch (error) {
      if (error instanceof InputError) throw error;
      throw new Error(`${this.#path}: not written, so nothing was revoked: ${messageOf(error)}`);
    }
  }

  async readInto(list: RevocationList): Promise<void> {
    this.#load(list);
  }

  follow(list: RevocationList, reloader: Reloader, log: Logger): () => number {
    let failingSince: number | undefined;
    void reloader.followPatiently("revocations", [this.#path], () => {
      failingSince ??= Date.now();
      this.#load(list);
      failingSince = undefined;
    });
    if (list.synced && !this.#hasExisted) log.warn(`${this.#path} does not exist yet, so nothing is revoked`);
    return () => (failingSince === undefined ? 0 : (Date.now() - failingSince) / 1000);
  }

  #load(list: RevocationList): void {
    for (const entry of this.#read()) list.add(entry);
    list.sweep(Date.now());
    list.synced = true;
  }

  #read(): Revocation[] {
    const path = this.#path;
    // The first `revoke` creates the file. One that vanishes, or whose volume is not mounted, is another matter.
    this.#hasExisted ||= lstatSync(path, { throwIfNoEntry: false }) !== undefined;
    if (!this.#hasExisted && existsSync(dirname(path))) return [];

    const json = parseJson(readText(path, LIMITS.revocationFile, ADVICE));
    if (isObject(json) && typeof json.version === "number" && json.version !== VERSION) {
      throw new InputError(`${path}: has format version ${json.version}, and this release reads ${VERSION}. Upgrade.`);
    }
    if (!isObject(json) || json.version !== VERSION || !Array.isArray(json.revocations)) {
      throw new InputError(`${path}: is damaged, or is not a revocation file. ${ADVICE}`);
    }
    return json.revocations.map((written: unknown, index) => {
      const entry = parseRevocation(written);
      if (!entry) throw new InputError(`${path}: revocations[${index}] is damaged. ${ADVICE}`);
      return entry;
    });
  }
}
