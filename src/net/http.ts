import { once } from "node:events";
import { type Agent, request as httpRequest, type IncomingHttpHeaders, type IncomingMessage } from "node:http";
import { request as httpsRequest } from "node:https";
import type { Limit } from "../input/limits.js";
import { readStream } from "../input/text.js";

const TIMEOUT_MS = 5000;

export interface HttpRequest {
  /** PEM certificates to trust in place of the system's. */
  readonly ca?: string | undefined;
  readonly headers?: Readonly<Record<string, string>>;
  /** With a body the request is a POST. */
  readonly body?: string;
  /** Without one each request has a connection of its own, as a kept one can be closed just as it is reused. */
  readonly agent?: Agent | undefined;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly text: string;
}

/**
 * One request, whose answer `read` consumes within `timeout` milliseconds. It follows no redirect, so it reaches only
 * the host that was configured.
 */
export async function exchange<Result>(
  url: URL,
  { ca, headers, body, agent }: HttpRequest,
  timeout: number,
  read: (response: IncomingMessage) => Promise<Result>,
): Promise<Result> {
  const request = (url.protocol === "https:" ? httpsRequest : httpRequest)(url, {
    method: body === undefined ? "GET" : "POST",
    headers: { accept: "application/json", "user-agent": "virtrigaud-authz", ...headers },
    agent: agent ?? false,
    ca,
  });
  let late: Error | undefined;
  const timer = setTimeout(() => {
    late = new Error(`no answer within ${timeout / 1000} s`);
    request.destroy(late);
  }, timeout);
  try {
    const [response]: IncomingMessage[] = await once(request.on("error", () => {}).end(body), "response");
    if (!response) throw new Error("no answer");
    return await read(response);
  } catch (error) {
    request.destroy();
    throw late ?? error;
  } finally {
    clearTimeout(timer);
  }
}

/** One request, bounded in time and size. */
export function requestText(url: URL, request: HttpRequest & { readonly limit: Limit }): Promise<HttpResponse> {
  return exchange(url, request, TIMEOUT_MS, async (response) => ({
    status: response.statusCode ?? 0,
    headers: response.headers,
    text: await readStream(response, "the answer", request.limit),
  }));
}

export function parseHttpUrl(text: unknown): URL | undefined {
  const url = typeof text === "string" && URL.canParse(text) ? new URL(text) : undefined;
  return url?.protocol === "https:" || url?.protocol === "http:" ? url : undefined;
}

/** Without the user name, password and query, which may be secret. */
export function loggableUrl({ protocol, host, pathname }: URL): string {
  return `${protocol}//${host}${pathname}`;
}
