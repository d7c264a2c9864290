import { hash } from "node:crypto";
import * as z from "zod";
import type { Injection } from "./injection.js";
import { INJECTED_LABEL, PORTS } from "./options.js";
import { labels } from "./pod.js";

type Labels = Readonly<Record<string, unknown>>;

export interface ManagerOptions {
  readonly managerNamespace: string;
  readonly managerLabels?: Labels;
}

/** The manager's pods, as VirtRigaud's Helm chart and its kustomize files label them. */
const MANAGER_LABELS: readonly Labels[] = [
  { "app.kubernetes.io/name": "virtrigaud", "app.kubernetes.io/component": "manager" },
  { "app.kubernetes.io/name": "virtrigaud", "control-plane": "controller-manager" },
];

export interface Workload {
  readonly name: string;
  readonly namespace: string | undefined;
  readonly selector: Labels;
}

/** The Service for token callers, and the NetworkPolicy that keeps them off the provider's own port. */
export function networkResources(workload: Workload, injection: Injection, manager: ManagerOptions): object[] {
  const metadata = { name: resourceName(workload.name), namespace: workload.namespace };
  const tcp = (port: number): object => ({ protocol: "TCP", port });
  const managers = (manager.managerLabels ? [manager.managerLabels] : MANAGER_LABELS).map((matchLabels) => ({
    namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": manager.managerNamespace } },
    podSelector: { matchLabels },
  }));
  return [
    {
      apiVersion: "v1",
      kind: "Service",
      metadata,
      spec: { selector: { ...workload.selector, ...INJECTED_LABEL }, ports: [{ name: "authz", ...tcp(PORTS.token) }] },
    },
    {
      apiVersion: "networking.k8s.io/v1",
      kind: "NetworkPolicy",
      metadata,
      spec: {
        podSelector: { matchLabels: workload.selector },
        policyTypes: ["Ingress"],
        ingress: [
          { from: managers, ports: [tcp(injection.providerPort)] },
          { ports: [PORTS.token, PORTS.admin, ...injection.otherPorts].map(tcp) },
        ],
      },
    },
  ];
}

/** A Service's name is one DNS label. A name that must be changed gets a digest, so that two never become one. */
function resourceName(workload: string): string {
  if (/^[a-z][a-z0-9-]{0,56}$/.test(workload)) return `${workload}-authz`;
  const start =
    workload
      .replace(/^[^a-z]*/, "")
      .replaceAll(".", "-")
      .slice(0, 48) || "provider";
  return `${start}-${hash("sha256", workload).slice(0, 8)}-authz`;
}

const policySchema = z.object({
  kind: z.literal("NetworkPolicy"),
  metadata: z.object({ name: z.string() }),
  spec: z.object({
    podSelector: z.object({ matchLabels: labels }).nullish(),
    ingress: z.array(z.object({ ports: z.array(z.object({ port: z.unknown().optional() })).nullish() })),
  }),
});

/** Policies add up, so another that opens the provider's port undoes ours. Returns that policy's name. */
export function opensProviderPort(resource: unknown, podLabels: Labels, port: number): string | undefined {
  const policy = policySchema.safeParse(resource).data;
  if (!policy) return undefined;
  const selects = Object.entries(policy.spec.podSelector?.matchLabels ?? {}).every(
    ([key, value]) => podLabels[key] === value,
  );
  const opens = policy.spec.ingress.some(
    ({ ports }) => !ports?.length || ports.some((open) => [undefined, port, "grpc"].some((form) => form === open.port)),
  );
  return selects && opens ? policy.metadata.name : undefined;
}
