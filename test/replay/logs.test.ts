import { gzipSync } from "node:zlib";
import { beforeAll, expect, it } from "vitest";
import { scratchFile } from "../support/cleanup.js";
import { CLI, cli, run } from "../support/processes.js";
import { auditLogOf, replay } from "../support/replay.js";
import { newKey } from "../support/tokens.js";

const key = newKey("ES256");
const config = { methods: { "/provider.v1.Provider/Describe": "vm:power" } };
const TIME = "2026-01-02T03:04:05.123456789Z";
const HOSTILE = "a\x1b]0;title\x07\x9b2J\u202eb";

let lines = [];
beforeAll(async () => {
  const log = await auditLogOf({ key }, async ({ check }) => {
    for (const sub of ["one", "zwölf", "one"]) await check("Describe", await key.sign({ sub }));
  });
  lines = log.trimEnd().split("\n");
});
const each = (write) => lines.map((line) => `${write(line)}\n`).join("");
const plain = () => each((line) => line);
const docker = (log) => JSON.stringify({ log, stream: "stdout", time: TIME });

it.each([
  ["as written", plain],
  ["--prefix", () => each((line) => `[pod/provider-0/virtrigaud-authz] ${line}`)],
  ["--prefix and --timestamps", () => each((line) => `[pod/provider-0/virtrigaud-authz] ${TIME} ${line}`)],
  [
    "containerd's, in parts",
    () =>
      each((line) => `${TIME} stdout P ${line.slice(0, 90)}\n${TIME} stderr F {\n${TIME} stdout F ${line.slice(90)}`),
  ],
  ["Docker's, in parts", () => each((line) => `${docker(line.slice(0, 90))}\n${docker(`${line.slice(90)}\n`)}`)],
  ["gzip, twice joined", () => Buffer.concat([gzipSync(`${lines[0]}\n`), gzipSync(`${lines.slice(1).join("\n")}\n`)])],
  ["PowerShell's", () => Buffer.from(`\ufeff${plain().replaceAll("\n", "\r\n")}`, "utf16le")],
  ["mixed with other lines", () => each((line) => `{"level":"info","msg":"loaded"}\n[envoy] {odd\n\n${line}`)],
  ["after a huge line", () => `${"x".repeat(20e6)}\n${plain()}`],
  ["with no last newline", () => plain().trimEnd()],
])("reads a log %s", async (_, log) => {
  expect(await replay(config, log())).toMatchObject({
    code: 1,
    calls: 3,
    unjudged: [],
    changes: [
      { subject: "one", count: 2, was: "allowed", now: "scope_missing" },
      { subject: "zwölf", count: 1 },
    ],
  });
});

it.each([
  ["its last line", () => plain() + lines[0].slice(0, 150)],
  ["its last line, early", () => plain() + lines[0].slice(0, 10)],
  [
    "a runtime's last part",
    () => `${each((line) => `${TIME} stdout F ${line}`)}${TIME} stdout P ${lines[0].slice(0, 99)}`,
  ],
  ["the end of the gzip", () => gzipSync(plain()).subarray(0, -4)],
])("says so when %s is cut", async (_, log) => {
  expect(await replay(config, log())).toMatchObject({
    newlyDenied: 3,
    unjudged: [{ cause: "damaged", count: 1 }],
    stderr: expect.stringContaining("says nothing about the calls that were not judged"),
  });
});

it.each(["", '{"level":"info","msg":"listening"}\n'])("takes %j for an error", async (log) => {
  expect(await replay(config, log)).toMatchObject({ code: 2, stderr: expect.stringContaining("holds no audit line") });
});

it.each([[[]], [["--json"]]])("prints no control character of a log that comes on stdin, with %j", async (flags) => {
  const line = { ...JSON.parse(lines[0]), subject: HOSTILE };
  const input = [line, { ...line, resource: HOSTILE, tenant: HOSTILE }].map((one) => JSON.stringify(one)).join("\n");
  const { stdout } = await cli(["replay", "--config", scratchFile("config.yaml", config), ...flags], { input });
  expect(stdout).toContain("title");
  expect(stdout.replaceAll("\n", "")).not.toMatch(/[\p{Cc}\p{Cf}]/u);
});

it("counts every line of more callers than it lists, and shows progress only on a terminal", async () => {
  const many = Array.from({ length: 10_050 }, (_, index) => `${lines[0].replace('"one"', `"${index}"`)}\n`).join("");
  const report = await replay(config, many);
  expect(report).toMatchObject({ newlyDenied: 10_050, isAbridged: true, stderr: "" });
  expect(report.changes).toHaveLength(10_000);

  const command = [
    process.execPath,
    CLI,
    "replay",
    "--config",
    scratchFile("c.yaml", config),
    scratchFile("log", many),
  ];
  const onTerminal = await run("python3", ["-c", "import pty, sys; pty.spawn(sys.argv[1:])", ...command]);
  expect(onTerminal.stdout).toContain("10,000 audit lines");
});
