import { ADMIN, covers, type Rule } from "../decision/methods.js";
import { type Policy, ruleFor } from "../decision/policy.js";
import { DOUBTS, type Doubt, type Judgement } from "./judge.js";
import type { RecordedCall } from "./recorded-call.js";

/** Keeps memory flat, however many callers and methods a log holds. */
const MOST_GROUPS = 10_000;
const LONGEST_NAME = 256;

export interface Caller {
  readonly subject: string;
  readonly issuer?: string | undefined;
  readonly tenant?: string | undefined;
}

export interface Change extends Caller {
  readonly method: string;
  readonly was: string;
  readonly now: string;
  count: number;
}

interface Usage extends Caller {
  readonly held: Set<string>;
  readonly used: Set<string>;
  /** Rules that any of several scopes met. */
  readonly choices: Set<Rule>;
}

export interface Report {
  readonly calls: number;
  readonly unchanged: number;
  readonly newlyDenied: number;
  readonly newlyAllowed: number;
  readonly changes: readonly Change[];
  readonly unjudged: readonly {
    readonly cause: Doubt;
    readonly meaning: string;
    readonly count: number;
    readonly first: string;
  }[];
  readonly unusedScopes: readonly (Caller & { readonly scopes: readonly string[] })[];
  /** Whether there were too many groups or callers to list them all. The totals hold all the same. */
  readonly isAbridged: boolean;
}

export class Tally {
  readonly #policy: Policy;
  readonly #totals = { calls: 0, unchanged: 0, newlyDenied: 0, newlyAllowed: 0, isAbridged: false };
  readonly #changes = new Map<string, Change>();
  readonly #usage = new Map<string, Usage>();
  readonly #doubts = new Map<Doubt, { count: number; first: string }>();

  constructor(policy: Policy) {
    this.#policy = policy;
  }

  doubt(cause: Doubt, where: string): void {
    this.#totals.calls++;
    const doubt = this.#doubts.get(cause) ?? { count: 0, first: where };
    doubt.count++;
    this.#doubts.set(cause, doubt);
  }

  add(line: RecordedCall, judgement: Judgement): void {
    const { was, now } = judgement;
    const subject = (line.subject || (line.metadata.principal ?? "")).slice(0, LONGEST_NAME);
    const issuer = line.metadata.issuer?.slice(0, LONGEST_NAME);
    this.#totals.calls++;
    this.#noteUsage({ subject, issuer }, line.resource, judgement);
    if (was === now) {
      this.#totals.unchanged++;
      return;
    }
    if (was === "allowed") this.#totals.newlyDenied++;
    if (now === "allowed") this.#totals.newlyAllowed++;
    const tenant = line.tenant.slice(0, LONGEST_NAME) || undefined;
    const group = {
      subject,
      issuer,
      tenant,
      method: line.resource.slice(0, LONGEST_NAME),
      was: was.slice(0, LONGEST_NAME),
      now,
    };
    const change = this.#entry(this.#changes, group, () => ({ ...group, count: 0 }));
    if (change) change.count++;
  }

  report(): Report {
    const unusedScopes = [...this.#usage.values()].map(({ held, used, choices, ...caller }) => {
      const needed = new Set(used);
      for (const rule of choices)
        if (!covers([...needed], rule)) needed.add(rule.scopes.find((scope) => held.has(scope)) ?? ADMIN);
      return { ...caller, scopes: [...held].filter((scope) => !needed.has(scope)) };
    });
    return {
      ...this.#totals,
      changes: [...this.#changes.values()].sort((a, b) => b.count - a.count),
      unjudged: Array.from(this.#doubts, ([cause, doubt]) => ({ cause, meaning: DOUBTS[cause], ...doubt })),
      unusedScopes: unusedScopes.filter(({ scopes }) => scopes.length > 0),
    };
  }

  /** Scopes that the policy does not know, such as `openid`, and those above a tenant's ceiling, are no rights here. */
  #noteUsage(caller: Caller, path: string, { identities = [], decision }: Judgement): void {
    for (const { tenant, scopes } of identities) {
      const holder = { ...caller, tenant: tenant?.slice(0, LONGEST_NAME) };
      const usage = this.#entry(this.#usage, holder, () => ({
        ...holder,
        held: new Set<string>(),
        used: new Set<string>(),
        choices: new Set<Rule>(),
      }));
      if (!usage) continue;
      const ceiling = this.#policy.tenants && (this.#policy.tenants.get(tenant ?? "")?.allowedScopes ?? []);
      for (const scope of scopes)
        if (this.#policy.scopes.has(scope) && (ceiling?.includes(scope) ?? true)) usage.held.add(scope);
      if (!decision?.allowed || decision.identity?.tenant !== tenant) continue;

      const rule = ruleFor(path, this.#policy);
      if (rule.needs === "any") usage.choices.add(rule);
      else for (const scope of rule.scopes) usage.used.add(decision.scopes.includes(scope) ? scope : ADMIN);
    }
  }

  #entry<Value>(map: Map<string, Value>, name: object, create: () => Value): Value | undefined {
    const key = JSON.stringify(name);
    if (!map.has(key) && map.size < MOST_GROUPS) map.set(key, create());
    this.#totals.isAbridged ||= !map.has(key);
    return map.get(key);
  }
}
