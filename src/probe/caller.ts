import { type ChannelCredentials, Client, credentials, Metadata, status } from "@grpc/grpc-js";
import { PROVIDER_SERVICE } from "../decision/methods.js";

const DEADLINE_MS = 5000;

/** Only these, none of which changes a VM. */
type Method = "GetCapabilities" | "Describe";

export interface Answer {
  readonly status: string;
  readonly message: string;
  /** The sidecar's reason code, which nobody else sends. */
  readonly reason: string | undefined;
  /** What the sidecar made of the body. */
  readonly body: string | undefined;
}

export interface Target {
  readonly address: string;
  /** All are tried, and the first that gets an answer counts. */
  readonly transports: readonly ChannelCredentials[];
  readonly serverName?: string | undefined;
}

/** For finding out whether anything serves there. No token may be sent this way. */
export function anyTransport(): ChannelCredentials[] {
  return [credentials.createSsl(null, null, null, { rejectUnauthorized: false }), credentials.createInsecure()];
}

export function isSilence({ status, reason }: Answer): boolean {
  return reason === undefined && (status === "UNAVAILABLE" || status === "DEADLINE_EXCEEDED");
}

export async function call(
  target: Target,
  method: Method,
  token?: string,
  message: Buffer = Buffer.alloc(0),
): Promise<Answer> {
  const answers = await Promise.all(
    target.transports.map((transport) => callOver(transport, target, method, token, message)),
  );
  const silence = { status: "UNAVAILABLE", message: [...new Set(answers.map(({ message }) => message))].join("; ") };
  return answers.find((answer) => !isSilence(answer)) ?? { ...silence, reason: undefined, body: undefined };
}

function callOver(
  transport: ChannelCredentials,
  { address, serverName }: Target,
  method: Method,
  token: string | undefined,
  message: Buffer,
): Promise<Answer> {
  const client = new Client(address, transport, {
    // What is in question is what this machine can reach, and not what its proxy can.
    "grpc.enable_http_proxy": 0,
    "grpc.service_config_disable_resolution": 1,
    ...(serverName && { "grpc.ssl_target_name_override": serverName }),
  });
  const metadata = new Metadata();
  if (token !== undefined) metadata.set("authorization", `Bearer ${token}`);
  const unchanged = (bytes: Buffer): Buffer => bytes;
  const options = { deadline: Date.now() + DEADLINE_MS };
  return new Promise((resolve) => {
    client.makeUnaryRequest(PROVIDER_SERVICE + method, unchanged, unchanged, message, metadata, options, (error) => {
      client.close();
      const header = (name: string): string | undefined => error?.metadata.get(`x-virtrigaud-${name}`)[0]?.toString();
      const details = error?.details.replace(/\.? *Resolution note:.*/s, "").trim() ?? "";
      resolve({
        status: status[error?.code ?? status.OK],
        message: details,
        reason: header("reason"),
        body: header("body"),
      });
    });
  });
}
