import { type DestinationStream, type Logger, pino } from "pino";

/** One line of the audit log. No field may hold a token, a secret or a key. */
export interface AuditEvent {
  readonly event_type: "authorization" | "token_issued" | "token_refused" | "token_revoked";
  readonly subject: string;
  readonly tenant: string;
  readonly provider: string;
  readonly resource: string;
  readonly action: string;
  readonly result: string;
  readonly error: string;
  readonly metadata: Readonly<Record<string, string | number | boolean | undefined>>;
}

export type Audit = (event: AuditEvent) => void;

export function createLogger(level: string, destination: DestinationStream): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: () => `,"timestamp":"${new Date().toISOString()}"`,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
}

/** It has a logger of its own, so that LOG_LEVEL cannot silence it. */
export function createAudit(destination: DestinationStream): Audit {
  const logger = createLogger("info", destination);
  return (event) => logger.info(event, "audit_event");
}
