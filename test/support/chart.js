import { basename, dirname } from "node:path";
import { helmBinary } from "../../scripts/tools.js";
import { scratch, scratchFile } from "./cleanup.js";
import { startHttpServer } from "./http-server.js";
import { resourcesOf } from "./manifests.js";
import { run } from "./processes.js";

export const helm = (args, values) =>
  run(helmBinary(), [...args, "k8s/chart", "--namespace", "authz", "--values", scratchFile("values.yaml", values)], {
    env: { HOME: scratch() },
  });

export async function render(values, ...flags) {
  const { code, stdout, stderr } = await helm(["template", "release", ...flags], values);
  if (code !== 0) throw new Error(stderr);
  return resourcesOf(stdout);
}

/** Renders as `helm install` would, in a stand-in for a cluster that holds these resources and answers only reads. */
export async function renderIn(resources, values) {
  const stored = [{ apiVersion: "v1", kind: "Namespace", metadata: { name: "kube-system" } }, ...resources];
  const plural = (kind) => `${kind.toLowerCase().replace(/y$/, "ie")}s`;
  const { url } = await startHttpServer((request, response) => {
    const answer = (body, code = 200) =>
      response.writeHead(code, { "content-type": "application/json" }).end(JSON.stringify(body));
    const [, apiVersion, rest] = /^\/(?:api|apis)\/((?:[^/]+\/)?v\d\w*)([^?]*)/.exec(request.url) ?? [];
    if (request.url.startsWith("/version")) return answer({ major: "1", minor: "33", gitVersion: "v1.33.0" });
    const groups = Object.keys(KINDS)
      .slice(1)
      .map((groupVersion) => ({
        name: dirname(groupVersion),
        versions: [{ groupVersion, version: basename(groupVersion) }],
      }));
    if (!apiVersion) return answer(request.url.startsWith("/apis") ? { groups } : { versions: ["v1"] });
    const kinds = KINDS[apiVersion] ?? [];
    const isNamespaced = (kind) => !/^(Namespace|CustomResourceDefinition)$/.test(kind);
    if (!rest)
      return answer({ resources: kinds.map((kind) => ({ name: plural(kind), kind, namespaced: isNamespaced(kind) })) });
    const [, namespace, resource, name] = /^(?:\/namespaces\/([^/]+)(?=\/))?\/([^/]+)(?:\/(.+))?$/.exec(rest);
    const items = stored.filter(({ kind, metadata }) => plural(kind) === resource && metadata.namespace === namespace);
    const found = name ? items.find(({ metadata }) => metadata.name === name) : { apiVersion, kind: "List", items };
    answer(
      found ?? { kind: "Status", apiVersion: "v1", status: "Failure", reason: "NotFound", code: 404 },
      found ? 200 : 404,
    );
  });
  return render(
    values,
    "--dry-run=server",
    "--disable-openapi-validation",
    "--take-ownership",
    `--kube-apiserver=${url}`,
  );
}

const KINDS = {
  v1: ["Namespace", "Pod", "Secret", "ConfigMap", "Service", "ServiceAccount"],
  "apps/v1": ["Deployment"],
  "autoscaling/v2": ["HorizontalPodAutoscaler"],
  "policy/v1": ["PodDisruptionBudget"],
  "networking.k8s.io/v1": ["NetworkPolicy"],
  "rbac.authorization.k8s.io/v1": ["ClusterRole", "ClusterRoleBinding"],
  "admissionregistration.k8s.io/v1": ["MutatingWebhookConfiguration"],
  "apiextensions.k8s.io/v1": ["CustomResourceDefinition"],
  "networking.istio.io/v1": ["DestinationRule"],
  "security.istio.io/v1": ["AuthorizationPolicy"],
  "gateway.envoyproxy.io/v1alpha1": ["SecurityPolicy", "BackendTrafficPolicy"],
  "gateway.networking.k8s.io/v1": ["GRPCRoute"],
  "gateway.networking.k8s.io/v1beta1": ["ReferenceGrant"],
};
