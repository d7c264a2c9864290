import { loadConfig } from "../config/config.js";
import type { Settings } from "../config/settings.js";
import { type Call, type Decision, decide } from "../decision/decide.js";
import { describeRule } from "../decision/methods.js";
import { type Policy, ruleFor } from "../decision/policy.js";
import { REASONS, STEPS, type Step } from "../decision/reasons.js";
import { TokenCache } from "../tokens/cache.js";
import { columns, print, readToken, terminalLog } from "./terminal.js";
import { trustedIssuers } from "./trust.js";

interface ExplainOptions extends Settings {
  readonly method: string;
  readonly json?: boolean;
}

interface StepReport {
  readonly step: Step;
  readonly outcome: "pass" | "fail" | "skip";
  readonly detail: string;
}

/** Returns the exit code. */
export async function explain(argument: string | undefined, options: ExplainOptions): Promise<number> {
  const config = loadConfig(options.config);
  const { policy } = config;
  const tokens = new TokenCache(trustedIssuers(options, config, terminalLog()), { hit: 0, miss: 0 });
  const token = await readToken(argument);
  const call = { path: options.method, authorization: token ? [`Bearer ${token}`] : [], provider: options.provider };

  const decision = await decide(call, { policy, tokens, now: Date.now });

  const steps = report(decision, call, policy);
  const { allowed, identity } = decision;
  const verdict = decision.allowed
    ? { status: "OK", scopes: decision.scopes }
    : { status: REASONS[decision.reason].status, reason: decision.reason, message: decision.message };
  if (options.json) {
    const { subject, tenant, provider, tokenId } = identity ?? {};
    await print(JSON.stringify({ allowed, ...verdict, subject, tenant, provider, jti: tokenId, steps }, null, 2));
  } else {
    const lines = columns(
      steps.map(({ step, outcome, detail }, index) => [`${index + 1} ${outcome}  ${step}`, detail]),
    );
    await print([...lines, allowed ? "ALLOW" : `DENY ${verdict.status} ${verdict.reason}`].join("\n"));
  }
  return allowed ? 0 : 1;
}

/** The steps run in order, so the one that answered tells how all the others went. */
function report(decision: Decision, call: Call, policy: Policy): StepReport[] {
  const { identity } = decision;
  const shown = (value: unknown): string => JSON.stringify(value) ?? "none";
  const details: Record<Step, string> = {
    path: call.path,
    health: decision.allowed && !identity ? "a health check, which needs no identity" : "not a health check",
    credentials: "one bearer token",
    token: `valid, for subject ${shown(identity?.subject)} with scopes ${shown(identity?.scopes)}`,
    provider: `claimed: ${shown(identity?.provider)}, served: ${shown(call.provider)}`,
    tenant: `${shown(identity?.tenant)}, ${policy.tenants ? "within its allowedScopes" : "no ceiling configured"}`,
    scope: `needs ${describeRule(ruleFor(call.path, policy))}`,
  };
  const lastPassed = identity ? STEPS.length : STEPS.indexOf("health");
  const last = decision.allowed ? lastPassed : STEPS.indexOf(REASONS[decision.reason].step);
  return STEPS.map((step, index) => {
    if (index > last) return { step, outcome: "skip", detail: "" };
    if (index === last && !decision.allowed) return { step, outcome: "fail", detail: decision.message };
    return { step, outcome: "pass", detail: details[step] };
  });
}
