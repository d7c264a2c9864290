// Providers put a request's ids and names, unescaped, into URLs, file paths and a remote shell. Plain text has no
// meaning of its own in any of them.
const PLAIN = /^[A-Za-z0-9][\w.-]*$/;
const TASK_ID = /^[A-Za-z0-9][\w.:@!-]*$/;
const UUID = /^(?:[\da-f]-*){32}$/i;
/** As for a Kubernetes name. It keeps a flood, and most tokens, out of the audit log. */
const LONGEST_NAME = 253;

export function isPlain(text: string): boolean {
  return text.length <= LONGEST_NAME && PLAIN.test(text) && !text.includes("..");
}

export function isPlainTaskId(text: string): boolean {
  return TASK_ID.test(text) && !text.includes("..");
}

export function isPlainWords(text: string): boolean {
  return text.split(/ +/).every(isPlain);
}

/** Whether a pattern can match any plain id. */
export function isVmPattern(pattern: string): boolean {
  return isPlain(pattern.replaceAll("*", "x"));
}

export const VM_PATTERN_ADVICE = 'Use letters, digits, ".", "_", "-" and "*".';

/**
 * Whether a provider of this type may take a plain id for a second name of some other VM. libvirt looks up a number or
 * a UUID before a name, so `db-*` could otherwise reach every domain whose UUID starts with db. Proxmox reads 0100 as 100.
 */
export function isAlias(id: string, providerType: string | undefined): boolean {
  if (providerType === "vsphere") return false;
  return UUID.test(id) || (providerType?.includes("libvirt") ? /^\d+$/ : /^0\d+$/).test(id);
}

/** A Provider resource, as `namespace/name`. */
export function isProviderName(text: string): boolean {
  return /^[a-z0-9][a-z0-9-]*\/[a-z0-9][a-z0-9.-]*$/.test(text);
}
