import type { ConfigFile } from "./schema.js";

export interface WrittenConfig extends ConfigFile {
  /** The file as it was read. */
  readonly text: string;
  /** Whether it says nothing, having only comments. */
  readonly isBlank: boolean;
}

/** YAML that is cut short is often still valid. These are the cuts that would do most harm. The text follows a path. */
export function signOfDamage(previous: WrittenConfig, next: WrittenConfig): string | undefined {
  if (next.isBlank && !previous.isBlank) {
    return ":1: now says nothing, and may be half-written. Write {} for the defaults.";
  }
  if (next.tenants === undefined && Array.isArray(previous.tenants)) {
    return ': has lost its tenants, and may be half-written. Write "tenants: any" to lift the ceilings.';
  }
  if (!previous.text.startsWith(next.text)) return undefined;
  const before = confinable(previous);
  const lifts = confinable(next).some((entries, list) =>
    entries.some(({ providers, vms }, index) => {
      const was = before[list]?.[index];
      return (was?.providers && !providers) || (was?.vms && !vms);
    }),
  );
  return lifts
    ? ": has lost its end, with providers or vms, and may be half-written. If that is meant, end it with a comment."
    : undefined;
}

function confinable({ tenants, principals, tokenService }: ConfigFile): { providers?: unknown; vms?: unknown }[][] {
  return [Array.isArray(tenants) ? tenants : [], principals, tokenService.clients, tokenService.serviceAccounts];
}
