import { ServerCredentials } from "@grpc/grpc-js";
import { loadConfig } from "../config/config.js";
import type { Settings } from "../config/settings.js";
import { parseAddress } from "../input/address.js";
import { Checker } from "../sidecar/checker.js";
import { loadCodec } from "../sidecar/messages.js";
import { CheckServer } from "../sidecar/server.js";
import { startAdminServer } from "../telemetry/admin-server.js";
import { DecisionRecorder } from "../telemetry/decision-recorder.js";
import { TokenCache } from "../tokens/cache.js";
import { runUntilStopped, type ServerSettings, startTelemetry } from "./lifecycle.js";
import { trustedIssuers } from "./trust.js";

export async function serve(settings: Settings & ServerSettings): Promise<void> {
  const telemetry = startTelemetry(settings);
  const { log } = telemetry;
  const config = loadConfig(settings.config);
  const counts = { hit: 0, miss: 0 };
  const tokens = new TokenCache(trustedIssuers(settings, config, log), counts);
  const authority = { policy: config.policy, tokens, now: Date.now };
  telemetry.counter("virtrigaud_authz_cache_lookups_total", "Token cache lookups.", ["result"], () =>
    Object.entries(counts).map(([result, count]) => [{ result }, count]),
  );
  const recorder = new DecisionRecorder(telemetry, () => authority);
  const checker = new Checker({
    authority,
    forwarding: config,
    provider: settings.provider,
    codec: loadCodec(),
    recorder,
    log,
  });

  let obstacle: string | undefined;
  const server = new CheckServer((request) => checker.check(request));
  const listen = await server.listen(parseAddress(settings.listen, "AUTHZ_LISTEN"), ServerCredentials.createInsecure());
  const admin = await startAdminServer(
    parseAddress(settings.adminListen, "AUTHZ_ADMIN_LISTEN"),
    telemetry.registry,
    () => obstacle,
  );
  server.setReady(true);
  log.info({ listen, admin }, "listening");

  await runUntilStopped(telemetry, () => {
    obstacle = "stopping";
    return server.drain();
  });
}
