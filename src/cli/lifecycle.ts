import { InputError } from "../input/input-error.js";
import { unknownName } from "../input/suggest.js";
import { Telemetry } from "../telemetry/telemetry.js";

const LOG_LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "silent"];

export interface ServerSettings {
  readonly listen: string;
  readonly adminListen: string;
  readonly logLevel: string;
}

export function startTelemetry({ logLevel }: ServerSettings): Telemetry {
  const level = logLevel.toLowerCase().replace("warning", "warn");
  if (!LOG_LEVELS.includes(level)) throw new InputError(`LOG_LEVEL: ${unknownName("level", logLevel, LOG_LEVELS)}`);
  return new Telemetry(level);
}

/** Waits for SIGTERM or SIGINT, then drains and flushes. */
export async function runUntilStopped(telemetry: Telemetry, drain: () => Promise<void>): Promise<void> {
  const signal = await new Promise((resolve) => process.on("SIGTERM", resolve).on("SIGINT", resolve));
  telemetry.log.info({ signal }, "stopping");
  await drain();
  await telemetry.flush();
}
