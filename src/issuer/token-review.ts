import { join } from "node:path";
import { isObject, parseJson } from "../input/json.js";
import { LIMITS } from "../input/limits.js";
import { readText } from "../input/text.js";
import { requestText } from "../net/http.js";
import { readCertificates } from "../net/tls-files.js";

/** Kubernetes' in-cluster settings. */
export interface Cluster {
  readonly host: string | undefined;
  readonly port: string | undefined;
  readonly serviceAccountDir: string;
}

/** The user that Kubernetes says a token belongs to, if it is valid and meant for us. Throws if there is no verdict. */
export async function reviewToken(
  token: string,
  audiences: readonly string[],
  cluster: Cluster,
): Promise<string | undefined> {
  const { host, port = "443", serviceAccountDir } = cluster;
  if (!host) throw new Error("KUBERNETES_SERVICE_HOST is not set, so this is not running in a cluster");
  const advice = "Mount the pod's service-account token.";
  // Read each time, because the kubelet replaces it.
  const own = readText(join(serviceAccountDir, "token"), LIMITS.token, advice).trim();
  const server = `https://${host.includes(":") ? `[${host}]` : host}:${port}`;
  const response = await requestText(new URL("/apis/authentication.k8s.io/v1/tokenreviews", server), {
    limit: LIMITS.keySet,
    ca: readCertificates(join(serviceAccountDir, "ca.crt"), advice),
    headers: { authorization: `Bearer ${own}`, "content-type": "application/json" },
    body: JSON.stringify({ apiVersion: "authentication.k8s.io/v1", kind: "TokenReview", spec: { token, audiences } }),
  });
  const review = parseJson(response.text);
  if (response.status >= 300 || !isObject(review) || !isObject(review.status)) {
    throw new Error(`the API server answered a TokenReview with ${response.status} and no verdict`);
  }
  const { authenticated, audiences: confirmed, user } = review.status;
  // An authenticator that knows nothing of audiences confirms none. Its token was meant for the API server, not for us.
  const isForUs = Array.isArray(confirmed) && audiences.some((audience) => confirmed.includes(audience));
  return authenticated === true && isForUs && isObject(user) && typeof user.username === "string"
    ? user.username
    : undefined;
}
