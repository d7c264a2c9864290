import type { Rule } from "./methods.js";

export interface Tenant {
  readonly allowedScopes: readonly string[];
}

/** Who may do what. Durations are in milliseconds. */
export interface Policy {
  readonly clockSkew: number;
  readonly scopes: ReadonlySet<string>;
  readonly methods: ReadonlyMap<string, Rule>;
  readonly unmappedMethods: Rule;
  /** Undefined where no tenant has a ceiling. */
  readonly tenants: ReadonlyMap<string, Tenant> | undefined;
}

export function ruleFor(path: string, policy: Policy): Rule {
  return policy.methods.get(path) ?? policy.unmappedMethods;
}
