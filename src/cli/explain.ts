import { loadConfig } from "../config/config.js";
import type { Settings } from "../config/settings.js";
import { type Call, type Decision, decide } from "../decision/decide.js";
import { describeRule } from "../decision/methods.js";
import { type Policy, ruleFor } from "../decision/policy.js";
import { REASONS, STEPS, type Step } from "../decision/reasons.js";
import { RateLimiter } from "../decision/sliding-window.js";
import { messageOf } from "../input/input-error.js";
import { Reloader } from "../input/reloader.js";
import { KeySources } from "../keys/key-sources.js";
import { readCertificates } from "../net/tls-files.js";
import { RevocationList } from "../revocation/list.js";
import { openStore } from "../revocation/open-store.js";
import { columns, print, readToken, terminalLog, warn } from "./terminal.js";
import { trustIssuers } from "./trust.js";

interface ExplainOptions extends Settings {
  readonly method: string;
  readonly principal?: string;
  readonly certificate?: string;
  readonly json?: boolean;
}

interface StepReport {
  readonly step: Step;
  readonly outcome: "pass" | "fail" | "skip";
  readonly detail: string;
}

/** Returns the exit code. */
export async function explain(argument: string | undefined, options: ExplainOptions): Promise<number> {
  const config = await loadConfig(options.config);
  const { policy } = config;
  const { method: path, provider, principal, certificate } = options;
  const token = argument === undefined && principal !== undefined ? "" : await readToken(argument);
  const call = {
    path,
    authorization: token ? [`Bearer ${token}`] : [],
    provider,
    principal,
    certificate: certificate && encodeURIComponent(readCertificates(certificate, "Pass a PEM file to --certificate.")),
  };

  const log = terminalLog();
  const keySources = new KeySources(new Reloader(log), log);
  const tokens = trustIssuers(options, config, keySources, { hit: 0, miss: 0 });
  const store = options.revocations === undefined ? undefined : await openStore(options.revocations);
  const revocations = new RevocationList({ hasStore: store !== undefined });
  await Promise.all([keySources.firstLoads(), store?.readInto(revocations).catch((error) => warn(messageOf(error)))]);
  if (policy.shadow) warn("the mode is shadow, so serve lets this call through whatever the decision");

  const decision = await decide(call, { policy, tokens, revocations, limiter: new RateLimiter(), now: Date.now });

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
    credentials: call.authorization.length > 0 ? "one bearer token" : "a configured principal",
    token: `valid, for subject ${shown(identity?.subject)} with scopes ${shown(identity?.scopes)}`,
    provider: `claimed: ${shown(identity?.provider)}, served: ${shown(call.provider)}`,
    tenant: `${shown(identity?.tenant)}, ${policy.tenants ? "within its allowedScopes" : "no ceiling configured"}`,
    scope: `needs ${describeRule(ruleFor(call.path, policy))}`,
    rate: "only a running sidecar counts calls",
  };
  const lastPassed = identity ? STEPS.length : STEPS.indexOf("health");
  const last = decision.allowed ? lastPassed : STEPS.indexOf(REASONS[decision.reason].step);
  return STEPS.map((step, index) => {
    if (index > last) return { step, outcome: "skip", detail: "" };
    if (index === last && !decision.allowed) return { step, outcome: "fail", detail: decision.message };
    return { step, outcome: "pass", detail: details[step] };
  });
}
