import { messageOf } from "../input/input-error.js";
import { isObject, parseJson } from "../input/json.js";
import { LIMITS } from "../input/limits.js";
import { type HttpResponse, loggableUrl, parseHttpUrl, requestText } from "../net/http.js";
import { type KeySet, parseKeySet } from "./public-keys.js";

/** Where an issuer's keys are: at `jwksUrl`, or else wherever its discovery document says. */
export interface KeyHost {
  readonly issuer: string;
  readonly jwksUrl?: string | undefined;
  readonly ca?: string | undefined;
}

export interface FetchedKeys extends KeySet {
  /** The answer's `max-age`, in milliseconds. */
  readonly maxAge: number | undefined;
}

export async function fetchKeys(host: KeyHost): Promise<FetchedKeys> {
  const url = host.jwksUrl === undefined ? await discover(host) : new URL(host.jwksUrl);
  const { text, headers } = await get(url, host);
  const seconds = /\bmax-age=(\d+)/i.exec(headers["cache-control"] ?? "")?.[1];
  return { ...parseKeySet(text, loggableUrl(url)), maxAge: seconds === undefined ? undefined : Number(seconds) * 1000 };
}

/** OpenID Connect Discovery 1.0, section 4. */
async function discover(host: KeyHost): Promise<URL> {
  const url = new URL(`${host.issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);
  const refuse = (problem: string): Error => new Error(`${loggableUrl(url)}: ${problem}`);
  const document = parseJson((await get(url, host)).text);
  if (!isObject(document)) throw refuse("not a discovery document. Check the issuer, or set jwksUrl.");
  if (document.issuer !== host.issuer) {
    throw refuse(`describes the issuer ${JSON.stringify(document.issuer)}. The configured one must match exactly.`);
  }
  const keys = parseHttpUrl(document.jwks_uri);
  if (!keys || (url.protocol === "https:" && keys.protocol !== "https:")) {
    throw refuse("its jwks_uri is missing or not https. Set jwksUrl.");
  }
  return keys;
}

async function get(url: URL, { ca }: KeyHost): Promise<HttpResponse> {
  try {
    const response = await requestText(url, { ca, limit: LIMITS.keySet });
    if (response.status !== 200) throw new Error(`answered ${response.status}, not 200`);
    return response;
  } catch (error) {
    throw new Error(`${loggableUrl(url)}: ${messageOf(error)}`);
  }
}
