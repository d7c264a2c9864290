import { createPublicKey, hash, type KeyObject, X509Certificate } from "node:crypto";
import { InputError, messageOf } from "../input/input-error.js";
import { isObject, type JsonObject, parseJson } from "../input/json.js";
import { LIMITS } from "../input/limits.js";
import { pemBlocks } from "../input/pem.js";
import { lineAt, readText } from "../input/text.js";
import { algorithmsOf } from "./algorithms.js";

export interface PublicKey {
  readonly key: KeyObject;
  readonly kid: string | undefined;
  readonly algorithms: readonly string[];
  /** Covers all of the above, so two keys with one fingerprint verify the same tokens. */
  readonly fingerprint: string;
}

export interface KeySet {
  readonly keys: readonly PublicKey[];
  /** For each key that cannot be used, where it is and why. */
  readonly skipped: readonly string[];
}

interface Candidate {
  readonly line: () => number;
  readonly isPrivate: boolean;
  readonly load: () => PublicKey;
}

const IS_PRIVATE = 'this is a private key, where a public one belongs. Derive it with "openssl pkey -pubout"';

/** Reads PEM keys and certificates, a JWK or a JWK set. */
export function readPublicKeys(path: string): KeySet {
  const text = readText(path, LIMITS.keySet, 'Name a file of public keys; "virtrigaud-authz keygen" makes one.');
  const candidates = text.trimStart().startsWith("{") ? jwkCandidates(text, path) : pemCandidates(text, path);
  const secret = candidates.find((candidate) => candidate.isPrivate);
  if (secret) throw new InputError(`${path}:${secret.line()}: ${IS_PRIVATE}.`);
  return loadAll(candidates, path);
}

/** Parses what a key host answered. */
export function parseKeySet(text: string, source: string): KeySet {
  return loadAll(jwkCandidates(text, source), source);
}

function loadAll(candidates: readonly Candidate[], source: string): KeySet {
  const keys: PublicKey[] = [];
  const skipped: string[] = [];
  for (const candidate of candidates) {
    try {
      if (candidate.isPrivate) throw new Error(IS_PRIVATE);
      keys.push(candidate.load());
    } catch (error) {
      skipped.push(`${source}:${candidate.line()}: ${messageOf(error)}.`);
    }
  }
  if (keys.length > 0) return { keys, skipped };
  throw new InputError(skipped[0] ?? `${source}:1: holds no key. Give PEM public keys or certificates, or a JWK set.`);
}

function pemCandidates(text: string, source: string): Candidate[] {
  return pemBlocks(text, source).map(({ label, line, pem }) => ({
    line: () => line,
    isPrivate: label.includes("PRIVATE"),
    load: () => publicKey(decoded(() => createPublicKey(pem))),
  }));
}

function jwkCandidates(text: string, source: string): Candidate[] {
  const json = parseJson(text);
  if (!isObject(json)) throw new InputError(`${source}:1: not a JSON object. Give a whole JWK or JWK set.`);
  const jwks: unknown[] = Array.isArray(json.keys) ? json.keys : [json];
  return jwks.filter(isObject).map((jwk) => ({
    line: () => lineAt(text, text.indexOf(JSON.stringify(jwk.kid ?? jwk.n ?? jwk.x ?? jwk.kty))),
    isPrivate: "d" in jwk,
    load: () => fromJwk(jwk),
  }));
}

function fromJwk(jwk: JsonObject): PublicKey {
  const { use = "sig", key_ops: operations, kty, kid, alg, x5c } = jwk;
  if (use !== "sig" || (Array.isArray(operations) && !operations.includes("verify"))) {
    throw new Error("this key is not meant for signatures. Give a signing key");
  }
  if (kty === "oct") throw new Error("this is a shared secret. Give the public half of an asymmetric key");
  const [certificate]: unknown[] = Array.isArray(x5c) ? x5c : [];
  const key = decoded(() =>
    typeof certificate === "string" && !jwk.n && !jwk.x
      ? new X509Certificate(Buffer.from(certificate, "base64")).publicKey
      : createPublicKey({ format: "jwk", key: jwk }),
  );
  return publicKey(key, typeof kid === "string" ? kid : undefined, alg);
}

function decoded(decode: () => KeyObject): KeyObject {
  try {
    return decode();
  } catch {
    throw new Error("this is not a readable public key or certificate. Export it again");
  }
}

export function publicKey(key: KeyObject, kid?: string, pinned?: unknown): PublicKey {
  const algorithms = algorithmsOf(key).filter((name) => !pinned || name === pinned);
  if (algorithms.length === 0)
    throw new Error('its "alg" is no signature algorithm for this key. Correct or remove it');
  const fingerprint = hash("sha256", JSON.stringify([key.export({ format: "jwk" }), kid, algorithms]));
  return { key, kid, algorithms, fingerprint };
}
