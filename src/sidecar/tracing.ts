import { setTimeout as delay } from "node:timers/promises";
import type { Metadata } from "@grpc/grpc-js";
import { ROOT_CONTEXT, SpanKind, SpanStatusCode, TraceFlags, trace } from "@opentelemetry/api";
import { parseTraceParent, setGlobalErrorHandler } from "@opentelemetry/core";
import { detectResources, envDetector, resourceFromAttributes } from "@opentelemetry/resources";
import { BatchSpanProcessor, TracerProvider } from "@opentelemetry/sdk-trace";
import type { Logger } from "pino";
import type { Decision } from "../decision/decision.js";
import { REASONS } from "../decision/reasons.js";
import { messageOf } from "../input/input-error.js";
import type { CheckedCall } from "./request.js";
import type { Protocol } from "./tracing-settings.js";

const FLUSH_MS = 2000;
const EXPORTERS = {
  "http/protobuf": () => import("@opentelemetry/exporter-trace-otlp-proto"),
  "http/json": () => import("@opentelemetry/exporter-trace-otlp-http"),
  grpc: () => import("@opentelemetry/exporter-trace-otlp-grpc"),
};

export interface Tracing {
  /** `started` is from `performance.now()`. */
  record(decision: Decision, call: CheckedCall | undefined, metadata: Metadata | undefined, started: number): void;
  flush(): Promise<unknown>;
}

/** Adds a span to each trace that Envoy has sampled, and starts none of its own. */
export async function startTracing(protocol: Protocol, log: Logger): Promise<Tracing> {
  setGlobalErrorHandler((error) => log.warn(`spans not sent: ${messageOf(error)}`));
  const { OTLPTraceExporter } = await EXPORTERS[protocol]();
  const provider = new TracerProvider({
    resource: resourceFromAttributes({ "service.name": "virtrigaud-authz" }).merge(
      detectResources({ detectors: [envDetector] }),
    ),
    spanProcessors: [new BatchSpanProcessor({ exporter: new OTLPTraceExporter() })],
    spanLimits: { attributeValueLengthLimit: 256 },
  });
  const tracer = provider.getTracer("virtrigaud-authz");

  return {
    record(decision, call, metadata, started) {
      // A tracing Envoy names its span for this check on the check itself. Otherwise there is only the caller's.
      const parent = parseTraceParent(String(metadata?.get("traceparent")[0] ?? call?.traceparent));
      if (!parent || !(parent.traceFlags & TraceFlags.SAMPLED)) return;
      const reason = decision.allowed ? undefined : decision.reason;
      const attributes = {
        "virtrigaud.method": reason === "path_invalid" ? undefined : call?.path,
        "virtrigaud.subject": decision.identity?.subject,
        "virtrigaud.tenant": decision.identity?.tenant,
        "virtrigaud.allowed": decision.allowed,
        "virtrigaud.reason": reason,
      };
      const context = trace.setSpanContext(ROOT_CONTEXT, { ...parent, isRemote: true });
      const options = { kind: SpanKind.SERVER, startTime: started, attributes };
      const span = tracer.startSpan("envoy.service.auth.v3.Authorization/Check", options, context);
      // A denial is an ordinary result.
      if (reason && REASONS[reason].status === "UNAVAILABLE") span.setStatus({ code: SpanStatusCode.ERROR });
      span.end();
    },
    flush: () => Promise.race([provider.shutdown().catch(() => {}), delay(FLUSH_MS)]),
  };
}
