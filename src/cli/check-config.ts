import protobuf from "protobufjs";
import { type Config, loadConfig } from "../config/config.js";
import { ownNames, type Settings } from "../config/settings.js";
import { describeRule, isHealthMethod } from "../decision/methods.js";
import type { Policy } from "../decision/policy.js";
import { formatDuration } from "../input/duration.js";
import { InputError, messageOf } from "../input/input-error.js";
import { LIMITS } from "../input/limits.js";
import { readText } from "../input/text.js";
import { columns, print, terminalLog } from "./terminal.js";
import { trustedIssuers } from "./trust.js";

export async function checkConfig(file: string | undefined, options: Settings & { proto?: string }): Promise<void> {
  const config = loadConfig(file ?? options.config);
  // The default key path exists only in a pod, so keys are checked only where they are named.
  if (options.publicKey !== undefined) trustedIssuers(options, config, terminalLog());
  const lines = describeConfig(config, options);
  if (options.proto !== undefined) lines.push("", ...describeUnmapped(options.proto, config.policy));
  await print(lines.join("\n"));
}

function describeConfig(config: Config, settings: Settings): string[] {
  const { policy, tokenService } = config;
  const { issuer, audiences } = ownNames(settings, config);
  const table = (title: string, rows: [string, string][]): string[] =>
    rows.length ? ["", title, ...columns(rows)] : [];
  return [
    "The configuration is valid.",
    ...table("Settings", [
      ["issuer", issuer],
      ["audiences", audiences.join(", ")],
      ["provider", settings.provider ?? "any"],
      ["clockSkew", formatDuration(policy.clockSkew)],
      ["forwardToken", String(config.forwardToken)],
      [
        "token lifetime",
        `${formatDuration(config.defaultLifetime)}, at most ${formatDuration(tokenService.maxDuration)}`,
      ],
    ]),
    ...table(
      "Tenants",
      policy.tenants
        ? [...policy.tenants].map(([name, { allowedScopes }]) => [name, allowedScopes.join(" ") || "no scopes"])
        : [["any", "no ceiling: every scope in a token counts"]],
    ),
    ...table("Claim headers", Object.entries(config.claimHeaders)),
    ...table("Methods", [
      ...[...policy.methods].map(([path, rule]): [string, string] => [path, describeRule(rule)]),
      ["any other", describeRule(policy.unmappedMethods)],
    ]),
  ];
}

function describeUnmapped(path: string, policy: Policy): string[] {
  const text = readText(path, LIMITS.configuration, "Pass a .proto file to --proto.");
  let methods: string[];
  try {
    // Parsed alone, so that its imports need not be at hand.
    methods = methodsIn(protobuf.parse(text).root);
  } catch (error) {
    throw new InputError(`${path}: ${messageOf(error)}. Pass a valid .proto file.`);
  }
  if (methods.length === 0) throw new InputError(`${path}: defines no RPC. Pass the file that has the service.`);
  const unmapped = methods.filter((method) => !policy.methods.has(method) && !isHealthMethod(method));
  if (unmapped.length === 0) return [`All ${methods.length} RPCs in the proto file have a rule.`];
  return [
    `RPCs with no rule, which need ${describeRule(policy.unmappedMethods)}`,
    ...unmapped.map((name) => `  ${name}`),
  ];
}

function methodsIn(node: protobuf.ReflectionObject): string[] {
  if (node instanceof protobuf.Service)
    return node.methodsArray.map(({ name }) => `/${node.fullName.slice(1)}/${name}`);
  return node instanceof protobuf.Namespace ? node.nestedArray.flatMap(methodsIn) : [];
}
