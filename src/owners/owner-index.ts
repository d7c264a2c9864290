import { objectAt } from "../input/json.js";

/** Stands in for the namespace of a resource that is being deleted. Its id may soon be another VM's. */
const NOBODY = "";

/** Which namespaces claim each VM. Of a VirtualMachine it keeps the name, provider and id, and never the spec. */
export class OwnerIndex {
  /** By `namespace/name`, as a change to a resource does not say what it claimed before. */
  readonly #claims = new Map<string, { readonly vm: string; readonly namespace: string }>();
  /** A namespace for each resource that claims the VM. Nearly always there is one, which needs no list. */
  readonly #claimants = new Map<string, string | string[]>();

  /** VMs that some resource claims. */
  get size(): number {
    return this.#claimants.size;
  }

  /** VMs that several resources claim, and that so belong to nobody. */
  get disputed(): number {
    let count = 0;
    for (const claimants of this.#claimants.values()) if (Array.isArray(claimants) && !agree(claimants)) count++;
    return count;
  }

  namespaceOf(providerName: string, id: string): string | undefined {
    const claimants = this.#claimants.get(`${providerName} ${id}`);
    return (Array.isArray(claimants) ? agree(claimants) && claimants[0] : claimants) || undefined;
  }

  /** Throws if this is not a VirtualMachine with a name and a namespace. */
  set(resource: unknown): void {
    const { key, namespace, isGoing } = identify(resource);
    const { name, namespace: providerNamespace } = objectAt(resource, "spec", "providerRef");
    const { id } = objectAt(resource, "status");
    this.#release(key);
    // The manager has yet to make the VM, or is making it again. Whoever edits a spec must not be able to make us throw.
    if (!id || !name) return;

    // Joined, because V8 would keep a sum of strings as its parts.
    const vm = [providerNamespace || namespace, "/", name, " ", id].join("");
    const claimant = isGoing ? NOBODY : namespace;
    const others = this.#claimants.get(vm);
    this.#claims.set(key, { vm, namespace: claimant });
    this.#claimants.set(vm, others === undefined ? claimant : [others, claimant].flat());
  }

  delete(resource: unknown): void {
    this.#release(identify(resource).key);
  }

  #release(key: string): void {
    const claim = this.#claims.get(key);
    if (!claim) return;
    this.#claims.delete(key);
    const claimants = this.#claimants.get(claim.vm);
    if (Array.isArray(claimants) && claimants.length > 1) claimants.splice(claimants.indexOf(claim.namespace), 1);
    else this.#claimants.delete(claim.vm);
  }
}

function agree(namespaces: readonly string[]): boolean {
  return namespaces.every((namespace) => namespace === namespaces[0]);
}

function identify(resource: unknown): { key: string; namespace: string; isGoing: boolean } {
  const { kind = "VirtualMachine" } = objectAt(resource);
  const { namespace, name, deletionTimestamp } = objectAt(resource, "metadata");
  if (kind !== "VirtualMachine") throw new Error("an item is not a VirtualMachine");
  if (typeof namespace !== "string" || typeof name !== "string") {
    throw new Error("an item lacks metadata.namespace or metadata.name");
  }
  return { key: [namespace, name].join("/"), namespace, isGoing: Boolean(deletionTimestamp) };
}
