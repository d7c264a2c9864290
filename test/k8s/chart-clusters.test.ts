import { expect, it } from "vitest";
import { newAuthority } from "../support/certificates.js";
import { render, renderIn } from "../support/chart.js";
import { named } from "../support/manifests.js";
import { run } from "../support/processes.js";

const WORKLOAD = { name: "lab", namespace: "vms", selector: { app: "lab" } };
const ROUTE = { name: "lab", namespace: "vms" };
const istio = (config = { mode: "shadow" }, more = {}, manager = {}) => ({
  config,
  manager,
  mesh: { enabled: true, istio: { workloads: [WORKLOAD], ...more } },
});
const gateway = (more) => ({ mesh: { enabled: true, envoyGateway: { routes: [{ ...ROUTE, ...more }] } } });
const listing = (account) => ({
  principals: [{ principal: `spiffe://lab/ns/virtrigaud-system/sa/${account}`, scopes: ["admin"] }],
});
const resource = (apiVersion, kind, namespace, name, more) => ({
  apiVersion,
  kind,
  ...more,
  metadata: { namespace, name, ...more?.metadata },
});
const ofKind = (resources, wanted) => resources.filter(({ kind }) => kind === wanted);

it("names no user and no IPv4 address in its own pods", async () => {
  expect(JSON.stringify(await render({ mesh: { enabled: true } }))).not.toMatch(/runAsUser|runAsGroup|0\.0\.0\.0/);
});

it("refuses to inject before Kubernetes 1.29, where a mesh still works", async () => {
  await expect(render({}, "--kube-version=1.28.9-gke.1")).rejects.toThrow("need Kubernetes 1.29");
  expect(named(await render(gateway(), "--kube-version=1.27.0"), "SecurityPolicy")).toBeDefined();
  await expect(render(gateway(), "--kube-version=1.24.0")).rejects.toThrow("kubeVersion");
});

it("renders alike twice with cert-manager, whose certificates are the ones that the pods mount", async () => {
  const values = { certManager: { enabled: true } };
  const resources = await render(values);
  expect([await render(values), ofKind(resources, "Secret")]).toEqual([resources, []]);
  for (const name of ["virtrigaud-authz-webhook", "virtrigaud-authz-issuer"]) {
    const { secretName, dnsNames } = named(resources, "Certificate", name).spec;
    expect(named(resources, "Deployment", name).spec.template.spec.volumes).toContainEqual({
      name: "tls",
      secret: { secretName },
    });
    expect(dnsNames).toContain(`${name}.authz.svc`);
  }
  const { metadata, webhooks } = named(resources, "MutatingWebhookConfiguration");
  expect([metadata.annotations, webhooks[0].clientConfig.caBundle]).toEqual([
    { "cert-manager.io/inject-ca-from": "authz/virtrigaud-authz-webhook" },
    undefined,
  ]);
});

it("renders alike twice with Secrets of one's own, and wants the webhook's CA", async () => {
  const caBundle = newAuthority().ca.toString();
  const values = { webhook: { tlsSecret: "mine", caBundle }, tokenService: { tlsSecret: "mine-too" } };
  const resources = await render(values);
  expect([await render(values), ofKind(resources, "Secret")]).toEqual([resources, []]);
  expect(named(resources, "MutatingWebhookConfiguration").webhooks[0].clientConfig.caBundle).toBe(btoa(caBundle));
  await expect(render({ webhook: { tlsSecret: "mine" } })).rejects.toThrow("go together");
});

it.each([
  [{}, "nothing to probe"],
  [gateway(), "not probed: lab"],
])("has a helm test that fails while it cannot look at everything (%#)", async (values, message) => {
  const { command, args } = named(await render(values), "Pod").spec.containers.at(-1);
  expect(await run(command[0], args)).toMatchObject({ code: 1, stdout: expect.stringContaining(message) });
});

it("probes a mesh's address, and its bodies only where they are sent", async () => {
  const args = async (more) =>
    named(await render(gateway({ address: "edge:443", ...more })), "Pod").spec.containers.map(({ args }) =>
      args.join(" "),
    );
  expect(await args({ providerAddress: "lab:9443" })).toEqual([
    "probe --insecure edge:443 --skip-bodies --provider-address=lab:9443",
  ]);
  expect(await args({ gateway: { namespace: "a", name: "b", listener: "c" } })).toEqual(["probe --insecure edge:443"]);
});

it("closes a provider that has no Istio sidecar to all but the manager", async () => {
  const policies = ofKind(await render(istio()), "NetworkPolicy").filter(
    ({ metadata }) => metadata.namespace === "vms",
  );
  expect(
    policies.map(({ spec }) => [spec.podSelector.matchLabels, spec.ingress.map(({ from }) => from?.length)]),
  ).toEqual([
    [{ app: "lab" }, [2]],
    [{ app: "lab", "security.istio.io/tlsMode": "istio" }, [undefined]],
  ]);
});

it.each([
  ["virtrigaud", {}, true],
  ["virtrigaud-controller-manager", {}, true],
  ["virtrigaud-manager", {}, false],
  ["virtrigaud-manager", { serviceAccount: "virtrigaud-manager" }, true],
  ["virtrigaud", { serviceAccount: "other" }, false],
  ["virtrigaud", { namespace: "elsewhere" }, false],
])("takes the principal %s for the manager under %j: %s", async (account, manager, renders) => {
  const outcome = await render(istio(listing(account), {}, manager)).then(
    () => "rendered",
    ({ message }) => message,
  );
  expect(outcome).toMatch(renders ? "rendered" : "would forget VMs");
});

const READY = resource("apps/v1", "Deployment", "authz", "virtrigaud-authz-shared", {
  status: { availableReplicas: 1 },
});
const MANAGER = resource("v1", "Pod", "virtrigaud-system", "manager", {
  metadata: { labels: { "app.kubernetes.io/name": "virtrigaud", "app.kubernetes.io/component": "manager", hash: "1" } },
  spec: { serviceAccountName: "vr-virtrigaud" },
});
const AMBIENT = resource("v1", "Namespace", undefined, "vms", {
  metadata: { labels: { "istio.io/dataplane-mode": "ambient" } },
});
const policy = (kind, name, spec) => resource("gateway.envoyproxy.io/v1alpha1", kind, "vms", name, { spec });
const ON_ROUTE = { targetRefs: [{ kind: "GRPCRoute", name: "lab" }] };
const LABELLED = resource("gateway.networking.k8s.io/v1", "GRPCRoute", "vms", "lab", {
  metadata: { labels: { tier: "a" } },
});
const selecting = (tier) =>
  policy("SecurityPolicy", "theirs", { targetSelectors: [{ kind: "GRPCRoute", matchLabels: { tier } }] });
const definition = (properties) =>
  resource("apiextensions.k8s.io/v1", "CustomResourceDefinition", undefined, "securitypolicies.gateway.envoyproxy.io", {
    spec: { versions: [{ schema: { openAPIV3Schema: { properties: { spec: { properties } } } } }] },
  });

it.each([
  ["a policy before its authorizer", [], istio(), /attach=false --wait/],
  ["ambient mode", [READY, AMBIENT], istio(), /ambient mode/],
  ["a manager that runs as another account", [READY, MANAGER], istio(listing("virtrigaud")), /sa\/vr-virtrigaud/],
  [
    "a route that has a SecurityPolicy",
    [policy("SecurityPolicy", "theirs", ON_ROUTE)],
    gateway(),
    /SecurityPolicy theirs already/,
  ],
  ["a route that one selects by label", [LABELLED, selecting("a")], gateway(), /SecurityPolicy theirs already/],
  ["an old Envoy Gateway", [definition({ extAuth: {} })], gateway(), /older than 1.8/],
])("refuses, where it can read the cluster, %s", async (_, resources, values, message) => {
  await expect(renderIn(resources, values)).rejects.toThrow(message);
});

it("installs under Istio in two steps", async () => {
  expect(
    named(await renderIn([MANAGER], istio(listing("vr-virtrigaud"), { attach: false })), "AuthorizationPolicy"),
  ).toBeUndefined();
  expect(named(await renderIn([READY, MANAGER], istio(listing("vr-virtrigaud"))), "AuthorizationPolicy")).toBeDefined();
});

it("merges with the Gateway's policies, closes the provider, and leaves a route's own timeouts alone", async () => {
  const cluster = [
    policy("SecurityPolicy", "lab-authz", ON_ROUTE),
    LABELLED,
    selecting("b"),
    definition({ mergeType: { type: "string" } }),
  ];
  const resources = await renderIn(cluster, gateway({ providerName: "pool/vsphere" }));
  for (const kind of ["SecurityPolicy", "BackendTrafficPolicy"])
    expect(named(resources, kind).spec.mergeType).toBe("StrategicMerge");
  const { metadata, spec } = named(resources, "NetworkPolicy", "vms.lab-authz");
  expect([metadata.namespace, spec.podSelector.matchLabels["app.kubernetes.io/instance"]]).toEqual(["pool", "vsphere"]);
  expect(spec.ingress[0].from.map(({ namespaceSelector }) => Object.values(namespaceSelector.matchLabels)[0])).toEqual([
    "virtrigaud-system",
    "virtrigaud-system",
    "envoy-gateway-system",
  ]);
  expect(
    named(await renderIn([policy("BackendTrafficPolicy", "theirs", ON_ROUTE)], gateway()), "BackendTrafficPolicy"),
  ).toBeUndefined();
});
