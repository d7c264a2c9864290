import { createReadStream } from "node:fs";
import { loadConfig } from "../config/config.js";
import { claimRulesOf } from "../config/issuers.js";
import { ownersFile, type Settings } from "../config/settings.js";
import { InputError } from "../input/input-error.js";
import { printable } from "../input/printable.js";
import { unreadable } from "../input/text.js";
import { readOwnersFile } from "../owners/owners-file.js";
import { type Bench, judge } from "../replay/judge.js";
import { auditLines } from "../replay/log-lines.js";
import { recordedCall } from "../replay/recorded-call.js";
import { type Caller, type Change, type Report, Tally } from "../replay/tally.js";
import { columns, print, printJson, warn } from "./terminal.js";

const LINES_BETWEEN_UPDATES = 10_000;
const ADVICE = 'Pass what "serve" writes to stdout, as "kubectl logs -c virtrigaud-authz" gives it.';

/** Returns the exit code. */
export async function replay(logs: readonly string[], options: Settings & { json?: boolean }): Promise<number> {
  if (options.config === undefined) throw new InputError("no configuration to try. Pass --config.");
  const config = await loadConfig(options);
  const { policy } = config;
  const [own, listed] = claimRulesOf(options, config);
  const file = ownersFile(options);
  const owners = file === undefined ? undefined : await readOwnersFile(file);
  if (policy.shadow)
    warn("the mode is shadow, so serve would let every call through. These are the decisions that it would record");
  if ([...(policy.tenants?.values() ?? [])].some(({ rateLimit }) => rateLimit)) warn("rate limits are not replayed");

  const tally = new Tally(policy);
  const bench = { policy, own, listed, providerName: options.providerName, owners };
  for (const log of logs.length > 0 ? logs : ["-"]) await replayLog(log, bench, tally);

  const report = tally.report();
  await (options.json ? printJson(report) : print(describe(report).join("\n")));
  if (report.calls === unjudgedIn(report))
    throw new InputError("no call could be judged, so this shows nothing about the file.");
  if (report.unjudged.length > 0) warn("the exit code says nothing about the calls that were not judged");
  return report.newlyDenied > 0 ? 1 : 0;
}

async function replayLog(path: string, bench: Bench, tally: Tally): Promise<void> {
  const name = path === "-" ? "stdin" : path;
  const show = (text: string): unknown => process.stderr.isTTY && process.stderr.write(`\r\x1b[K${printable(text)}`);
  let count = 0;
  try {
    for await (const { number, event } of auditLines(path === "-" ? process.stdin : createReadStream(path))) {
      if (event && ++count % LINES_BETWEEN_UPDATES === 0) show(`${name}: ${count.toLocaleString("en")} audit lines`);
      if (event && event.event_type !== "authorization") continue;
      const line = event && recordedCall.safeParse(event).data;
      const judgement = line ? judge(line, bench) : "damaged";
      if (typeof judgement === "string") tally.doubt(judgement, `${name}:${number}`, line);
      else if (line) tally.add(line, judgement);
    }
  } catch (error) {
    throw unreadable(name, error, ADVICE);
  } finally {
    show("");
  }
  if (count === 0) throw new InputError(`${name}: holds no audit line. ${ADVICE}`);
}

function unjudgedIn({ unjudged }: Report): number {
  return unjudged.reduce((sum, { count }) => sum + count, 0);
}

function describe(report: Report): string[] {
  const { calls, newlyDenied, newlyAllowed, changes, unjudged, unusedScopes } = report;
  const section = (title: string, rows: [string, string][]): string[] =>
    rows.length > 0 ? [title, ...columns(rows), ""] : [];
  const who = ({ subject, tenant, issuer }: Caller): string =>
    `${JSON.stringify(subject)}${tenant ? ` in ${JSON.stringify(tenant)}` : ""}${issuer ? ` from ${issuer}` : ""}`;
  const those = (belongs: (change: Change) => boolean): [string, string][] =>
    changes
      .filter(belongs)
      .map((change) => [String(change.count), `${who(change)}  ${change.method}  ${change.was} -> ${change.now}`]);
  return [
    ...section(
      "Allowed before, and would be denied",
      those(({ was }) => was === "allowed"),
    ),
    ...section(
      "Denied before, and would be allowed",
      those(({ now }) => now === "allowed"),
    ),
    ...section(
      "Would be denied for another reason",
      those(({ was, now }) => was !== "allowed" && now !== "allowed"),
    ),
    ...section(
      "Not judged",
      unjudged.map(({ count, meaning, first }) => [String(count), `${meaning} (first at ${first})`]),
    ),
    ...section(
      "Scopes held and never used",
      unusedScopes.map((caller) => [who(caller), caller.scopes.join(" ")]),
    ),
    ...(report.isAbridged ? ["There are too many callers to list them all. The totals count every line."] : []),
    `${calls} ${calls === 1 ? "call" : "calls"}: ${newlyDenied} would be denied, ${newlyAllowed} would be allowed, ${unjudgedIn(report)} not judged`,
  ];
}
