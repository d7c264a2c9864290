import { InputError } from "../input/input-error.js";
import { unknownName } from "../input/suggest.js";
import { parseHttpUrl } from "../net/url.js";

const PROTOCOLS = ["http/protobuf", "http/json", "grpc"] as const;
export type Protocol = (typeof PROTOCOLS)[number];

/** How spans are sent, or undefined if they are not. OpenTelemetry's own packages read the other variables. */
export function tracingProtocol(environment: NodeJS.ProcessEnv): Protocol | undefined {
  const setting = (name: string): [string, string] | undefined =>
    [`OTEL_EXPORTER_OTLP_TRACES_${name}`, `OTEL_EXPORTER_OTLP_${name}`]
      .map((variable): [string, string] => [variable, environment[variable]?.trim() ?? ""])
      .find(([, value]) => value);
  const endpoint = setting("ENDPOINT");
  if (!endpoint || environment.OTEL_SDK_DISABLED?.toLowerCase() === "true") return undefined;
  if (!parseHttpUrl(endpoint[1]))
    throw new InputError(`${endpoint[0]}: not a URL. Give an https:// or http:// address.`);
  const [variable, written = "http/protobuf"] = setting("PROTOCOL") ?? [];
  const protocol = PROTOCOLS.find((known) => known === written);
  if (!protocol) throw new InputError(`${variable}: ${unknownName("protocol", written, PROTOCOLS)}`);
  return protocol;
}
