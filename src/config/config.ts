import { ADMIN, allOf, anyOf, builtInRules, type Rule } from "../decision/methods.js";
import type { Policy } from "../decision/policy.js";
import { InputError } from "../input/input-error.js";
import { LIMITS } from "../input/limits.js";
import { readText } from "../input/text.js";
import { parseConfigFile } from "./config-file.js";
import { knownScopes } from "./cross-check.js";
import { type ConfigFile, configSchema } from "./schema.js";

export interface Config extends ConfigFile {
  readonly policy: Policy;
  /** The lifetime of a token for which none is asked, in milliseconds. */
  readonly defaultLifetime: number;
}

/** The configuration in a file, or the defaults where there is no file. */
export function loadConfig(path: string | undefined): Config {
  const written = path === undefined ? undefined : parseConfigFile(readConfig(path), path);
  const file = written ?? configSchema.parse({});
  const { defaultDuration, maxDuration } = file.tokenService;
  return {
    ...file,
    claimHeaders: Object.fromEntries(
      Object.entries(file.claimHeaders).map(([name, claim]) => [name.toLowerCase(), claim]),
    ),
    policy: policyOf(file),
    defaultLifetime: defaultDuration ?? Math.min(3_600_000, maxDuration),
  };
}

function readConfig(path: string): string {
  const text = readText(path, LIMITS.configuration, "Point AUTHZ_CONFIG at the configuration file.");
  // A failed export leaves an empty file, which would otherwise lift every ceiling.
  if (text.trim() === "") throw new InputError(`${path}:1: is empty. Restore it, or write {} for the defaults.`);
  return text;
}

function policyOf(file: ConfigFile): Policy {
  const scopes = knownScopes(file);
  const methods = builtInRules(scopes);
  for (const [path, rule] of Object.entries(file.methods)) methods.set(path, ruleOf(rule));
  return {
    clockSkew: file.clockSkew,
    scopes,
    methods,
    unmappedMethods: file.unmappedMethods === "admin" ? allOf(ADMIN) : allOf(),
    tenants: Array.isArray(file.tenants) ? new Map(file.tenants.map((tenant) => [tenant.name, tenant])) : undefined,
  };
}

function ruleOf(written: ConfigFile["methods"][string]): Rule {
  if (typeof written === "string") return written === "authenticated" ? allOf() : allOf(written);
  return written.allOf ? allOf(...written.allOf) : anyOf(...(written.anyOf ?? []));
}
