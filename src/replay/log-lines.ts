import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { codeOf } from "../input/input-error.js";
import { isObject, type JsonObject, parseJson } from "../input/json.js";
import { LIMITS } from "../input/limits.js";
import { linesOf } from "../input/lines.js";
import { peek } from "../input/peek.js";
import { encodingOf } from "../input/text.js";

/** An audit event, or undefined for a line that began as one and is cut or damaged. */
export interface LogLine {
  readonly number: number;
  readonly event: JsonObject | undefined;
}

// containerd and CRI-O write `<time> <stream> <F or P> <text>`. Docker wraps the text in JSON.
const RUNTIME_PREFIX = /^\S+ (stdout|stderr) ([FP])\S* /;
const OPENING = '{"level":"info","timestamp":"';

/** The audit lines of a log, whatever has been put in front of them, and whatever else stands between. */
export async function* auditLines(bytes: AsyncIterable<Buffer>): AsyncGenerator<LogLine> {
  // A runtime splits a long line, and the other stream's lines may come between its parts.
  let unfinished = "";
  let number = 0;
  let isCut = false;
  try {
    for await (const line of linesOf(asUtf8(unzipped(bytes)), LIMITS.checkRequest)) {
      number++;
      const { text, isPart, isStdout } = unwrap(line ?? "");
      if (!isStdout) continue;
      if (unfinished.length <= LIMITS.checkRequest.bytes) unfinished += text;
      if (isPart) continue;
      const event = eventIn(unfinished);
      unfinished = "";
      if (event !== null) yield { number, event };
    }
  } catch (error) {
    if (codeOf(error) !== "Z_BUF_ERROR") throw error;
    isCut = true;
  }
  if (isCut || (unfinished && eventIn(unfinished) !== null)) yield { number: number + Number(isCut), event: undefined };
}

function unwrap(line: string): { text: string; isPart: boolean; isStdout: boolean } {
  const [prefix, stream, tag] = RUNTIME_PREFIX.exec(line) ?? [];
  if (prefix) return { text: line.slice(prefix.length), isPart: tag === "P", isStdout: stream === "stdout" };
  const docker = line.startsWith('{"log":') ? parseJson(line) : undefined;
  if (!isObject(docker) || typeof docker.log !== "string") return { text: line, isPart: false, isStdout: true };
  return { text: docker.log, isPart: !docker.log.endsWith("\n"), isStdout: docker.stream !== "stderr" };
}

/** Null for any other line. */
function eventIn(text: string): JsonObject | undefined | null {
  const start = text.indexOf("{");
  const json = start < 0 ? undefined : text.slice(start).trimEnd();
  if (json === undefined) return null;
  const parsed = parseJson(json);
  if (isObject(parsed)) return parsed.msg === "audit_event" ? parsed : null;
  return json.includes("audit_event") || OPENING.startsWith(json) || json.startsWith(OPENING) ? undefined : null;
}

async function* unzipped(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const [first, all] = await peek(bytes);
  // A failure on either side ends the unzipped stream with that error.
  yield* first?.[0] === 0x1f && first[1] === 0x8b ? pipeline(Readable.from(all), createGunzip(), () => {}) : all;
}

/** PowerShell's `>` writes UTF-16. A damaged byte spoils only its own line. */
async function* asUtf8(bytes: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const [first, all] = await peek(bytes);
  const encoding = first ? encodingOf(first) : "utf-8";
  const decoder = new TextDecoder(encoding);
  for await (const chunk of all)
    yield encoding === "utf-8" ? chunk : Buffer.from(decoder.decode(chunk, { stream: true }));
}
