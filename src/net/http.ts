import { once } from "node:events";
import { request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import { request as httpsRequest } from "node:https";
import type { Limit } from "../input/limits.js";
import { readStream } from "../input/text.js";

const TIMEOUT_MS = 5000;

export interface HttpRequest {
  readonly limit: Limit;
  /** PEM certificates to trust in place of the system's. */
  readonly ca?: string | undefined;
  readonly headers?: Readonly<Record<string, string>>;
  /** With a body the request is a POST. */
  readonly body?: string;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

/** One request, bounded in time and size. It follows no redirect, so it reaches only the host that was configured. */
export async function requestText(url: URL, { limit, ca, headers, body }: HttpRequest): Promise<HttpResponse> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const request = (url.protocol === "https:" ? httpsRequest : httpRequest)(url, {
    method: body === undefined ? "GET" : "POST",
    headers: { accept: "application/json", "user-agent": "virtrigaud-authz", ...headers },
    // A kept connection can be closed by the other side just as it is reused.
    agent: false,
    ca,
    signal,
  });
  try {
    const [response]: IncomingMessage[] = await once(request.on("error", () => {}).end(body), "response");
    if (!response) throw new Error("no answer");
    return {
      status: response.statusCode ?? 0,
      headers: response.headers,
      text: await readStream(response, "the answer", limit),
    };
  } catch (error) {
    throw signal.aborted ? new Error(`no answer within ${TIMEOUT_MS / 1000} s`) : error;
  } finally {
    request.destroy();
  }
}

export function parseHttpUrl(text: unknown): URL | undefined {
  const url = typeof text === "string" && URL.canParse(text) ? new URL(text) : undefined;
  return url?.protocol === "https:" || url?.protocol === "http:" ? url : undefined;
}

/** Without the user name, password and query, which may be secret. */
export function loggableUrl({ protocol, host, pathname }: URL): string {
  return `${protocol}//${host}${pathname}`;
}
