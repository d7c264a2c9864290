import * as z from "zod";

// Only what injection reads. Helm leaves empty lists and maps as null.
const list = <Item extends z.ZodType>(item: Item) => z.array(item).nullish();
export const labels = z.record(z.string(), z.unknown()).nullish();
const items = list(z.object({ key: z.string(), path: z.string() }));

const container = z.object({
  name: z.string(),
  env: list(z.object({ name: z.string(), value: z.string().nullish(), valueFrom: z.unknown().optional() })),
  envFrom: list(z.unknown()),
  ports: list(z.object({ name: z.string().nullish(), containerPort: z.number() })),
  volumeMounts: list(z.object({ name: z.string(), mountPath: z.string(), subPath: z.string().optional() })),
});

const volume = z.object({
  name: z.string(),
  secret: z.object({ secretName: z.string(), items }).nullish(),
  configMap: z.object({ name: z.string(), items }).nullish(),
  projected: z
    .object({ sources: list(z.object({ secret: z.object({ name: z.string(), items }).nullish() })) })
    .nullish(),
});

/** A Pod, or a workload's pod template. */
export const podSchema = z.object({
  metadata: z.object({ labels, annotations: labels }),
  spec: z.object({
    containers: z.array(container),
    initContainers: list(container),
    volumes: list(volume),
    automountServiceAccountToken: z.unknown().optional(),
  }),
});

export type Pod = z.output<typeof podSchema>;
export type Container = z.output<typeof container>;
export type Volume = z.output<typeof volume>;
export type Variable = NonNullable<Container["env"]>[number];

export const PROVIDER_TYPE_LABEL = "virtrigaud.io/provider-type";

/** Whether the Provider controller or the provider-runtime chart made this, or its author gave it a provider type. */
export function isProvider(pod: unknown): boolean {
  const found = z.object({ metadata: z.object({ labels }) }).safeParse(pod).data?.metadata.labels ?? {};
  return (
    PROVIDER_TYPE_LABEL in found ||
    /^virtrigaud-provider(-runtime)?$/.test(String(found["app.kubernetes.io/name"])) ||
    String(found["helm.sh/chart"]).startsWith("virtrigaud-provider-runtime-")
  );
}
