import { InputError } from "../input/input-error.js";
import { Reloader } from "../input/reloader.js";
import { unknownName } from "../input/suggest.js";
import { parseAddress } from "../net/address.js";
import { startAdminServer } from "../telemetry/admin-server.js";
import { outcomeCounter, reportReloads } from "../telemetry/state-metrics.js";
import { Telemetry } from "../telemetry/telemetry.js";

const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "silent"];

export interface ServerSettings {
  readonly listen: string;
  readonly adminListen: string;
  readonly logLevel: string;
  readonly tlsDir?: string;
}

export interface Listening {
  readonly address: string;
  readonly whyNotReady?: () => string | undefined;
  readonly drain: () => Promise<unknown>;
}

/** What every server has: telemetry, reloading, the admin port, and an orderly stop on SIGTERM or SIGINT. */
export async function runServer(
  settings: ServerSettings,
  start: (telemetry: Telemetry, reloader: Reloader) => Promise<Listening>,
): Promise<void> {
  const level = settings.logLevel.toLowerCase().replace("warning", "warn");
  if (!LOG_LEVELS.includes(level))
    throw new InputError(`LOG_LEVEL: ${unknownName("level", settings.logLevel, LOG_LEVELS)}`);
  const adminAddress = parseAddress(settings.adminListen, "AUTHZ_ADMIN_LISTEN");
  const telemetry = new Telemetry(level);
  const { log } = telemetry;
  const reloader = new Reloader(
    log,
    outcomeCounter(telemetry, "virtrigaud_authz_reloads_total", "Reloads of files.", "source"),
  );
  reportReloads(telemetry, (source) => reloader.isFailing(source));
  const signalled = new Promise((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
  process.on("SIGHUP", () => reloader.reloadAll());

  const server = await start(telemetry, reloader);
  let stopping = false;
  const admin = await startAdminServer(adminAddress, telemetry.registry, () =>
    stopping ? "stopping" : server.whyNotReady?.(),
  );
  log.info({ listen: server.address, admin }, "listening");

  log.info({ signal: await Promise.race([signalled, reloader.pollForever()]) }, "stopping");
  stopping = true;
  await server.drain();
  await telemetry.flush();
}
