// Runs an injected pod, with its addresses as they are, in a network namespace that holds nothing else.

import { newAuthority } from "../support/certificates.js";
import { cleanUp } from "../support/cleanup.js";
import { grpcClient } from "../support/grpc.js";
import { controllerPod, inject } from "../support/manifests.js";
import { runPod } from "../support/pod-runner.js";
import { startProvider } from "../support/provider.js";
import { newKey } from "../support/tokens.js";
import { tlsSecret } from "../support/volume.js";

const [podIp] = process.argv.slice(2);
const key = newKey("ES256");
try {
  const tls = newAuthority().issue();
  await startProvider({ tls, port: 9443 });
  const [pod] = (await inject(controllerPod())).resources;
  const stored = { "jwt-keys": { "public-key": key.publicPem }, "provider-tls": tlsSecret(tls) };
  const { probes } = await runPod(pod, pod.spec.initContainers, stored, {}, podIp);
  const options = { tls: { ca: tls.ca }, "grpc.ssl_target_name_override": "localhost" };
  // `kubectl port-forward` comes in on loopback.
  const calls = [podIp.includes(":") ? `[${podIp}]` : podIp, "127.0.0.1"].map(
    async (host) => (await grpcClient(`${host}:9444`, options).call("Describe", await key.sign())).status,
  );
  console.log(JSON.stringify({ probes: await probes(), calls: await Promise.all(calls) }));
} finally {
  await cleanUp();
}
