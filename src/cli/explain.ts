import { loadConfig } from "../config/config.js";
import { issuersOf } from "../config/issuers.js";
import type { Settings } from "../config/settings.js";
import type { Call } from "../decision/call.js";
import { decide } from "../decision/decide.js";
import type { Decision } from "../decision/decision.js";
import { describeRule } from "../decision/methods.js";
import { type Policy, ruleFor, tenantNamed } from "../decision/policy.js";
import { REASONS, STEPS, type Step } from "../decision/reasons.js";
import { RateLimiter } from "../decision/sliding-window.js";
import { describedBody, takes, VM_METHODS } from "../decision/vm-methods.js";
import { isConfined } from "../decision/vm-step.js";
import { InputError, messageOf } from "../input/input-error.js";
import { Reloader } from "../input/reloader.js";
import { KeySources } from "../keys/key-sources.js";
import { readCertificates } from "../net/tls-files.js";
import { RevocationList } from "../revocation/list.js";
import { openStore } from "../revocation/open-store.js";
import { describeToken, reportToken } from "./explain-token.js";
import { OwnersInUse } from "./owners.js";
import { columns, print, printJson, readToken, terminalLog, warn } from "./terminal.js";
import { trustIssuers } from "./trust.js";

interface ExplainOptions extends Settings {
  readonly method: string;
  readonly vm?: string;
  readonly newName?: string;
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
  const config = await loadConfig(options);
  const { policy } = config;
  const { method: path, provider, providerName, principal, certificate } = options;
  const token = argument === undefined && principal !== undefined ? "" : await readToken(argument);
  const call = {
    path,
    authorization: token ? [`Bearer ${token}`] : [],
    provider,
    providerName,
    body: describedBody(path, options.vm, options.newName),
    principal,
    certificate: certificate && encodeURIComponent(readCertificates(certificate, "Pass a PEM file to --certificate.")),
  };

  const log = terminalLog();
  const reloader = new Reloader(log);
  const keySources = new KeySources(reloader, log);
  const ownersInUse = new OwnersInUse(options, reloader, log);
  const owners = ownersInUse.for(policy);
  const tokens = trustIssuers(options, config, keySources, { hit: 0, miss: 0 });
  const { store } = await openStore(options.revocations);
  const revocations = new RevocationList({ hasStore: store !== undefined });
  await Promise.all([
    keySources.firstLoads(),
    ownersInUse.current?.firstLoad,
    store?.readInto(revocations).catch((error) => warn(messageOf(error))),
  ]);
  if (policy.shadow) warn("the mode is shadow, so serve lets this call through whatever the decision");

  const decision = await decide(call, {
    policy,
    tokens,
    revocations,
    owners,
    limiter: new RateLimiter(),
    now: Date.now,
  });
  if (!decision.allowed && decision.reason === "body_missing") {
    throw new InputError("the caller is confined to some VMs. Name the one that the call is for with --vm.");
  }
  if (!decision.allowed && decision.reason === "owners_unavailable" && ownersInUse.current?.source === "kubernetes") {
    warn('outside a pod, pass --owners with the output of "kubectl get virtualmachines -A -o json"');
  }

  const steps = report(decision, call, policy);
  const unverified = reportToken(token, issuersOf(options, config), policy, Date.now());
  const { allowed, identity } = decision;
  const verdict = decision.allowed
    ? { status: "OK", scopes: decision.scopes }
    : { status: REASONS[decision.reason].status, reason: decision.reason, message: decision.message };
  if (options.json) {
    const { subject, issuer, tenant, provider, tokenId } = identity ?? {};
    await printJson({ allowed, ...verdict, subject, issuer, tenant, provider, jti: tokenId, steps, unverified });
  } else {
    const lines = columns(
      steps.map(({ step, outcome, detail }, index) => [`${index + 1} ${outcome}  ${step}`, detail]),
    );
    await print(
      [
        ...(unverified ? describeToken(unverified, allowed) : []),
        ...lines,
        allowed ? "ALLOW" : `DENY ${verdict.status} ${verdict.reason}`,
      ].join("\n"),
    );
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
    provider: `claimed: ${shown(identity?.provider)}, served: ${[call.provider, call.providerName].filter(Boolean).map(shown).join(" ") || "none"}`,
    tenant: `${shown(identity?.tenant)}, ${policy.tenants ? "within its allowedScopes" : "no ceiling configured"}`,
    scope: `needs ${describeRule(ruleFor(call.path, policy))}`,
    vm: identity && isConfined(identity, tenantNamed(identity.tenant, policy)) ? describeVm(call) : "not confined",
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

function describeVm({ path, body }: Call): string {
  const method = VM_METHODS.get(path);
  const { vm, newName } = typeof body === "object" ? body : {};
  const facts = [
    vm && `${vm} is its own`,
    newName
      ? `it may call a new VM ${newName}`
      : method && takes(method, "newName") && "pass --new-name to check the name",
    method ? "other fields must be plain" : "this method touches no VM",
  ];
  return `confined: ${facts.filter(Boolean).join("; ")}`;
}
