import { createPrivateKey, createPublicKey, generateKeyPairSync, randomUUID } from "node:crypto";
import { CompactSign } from "jose";

const CURVES = { ES256: "P-256", ES384: "P-384", ES512: "P-521" };
const ENCODINGS = {
  publicKeyEncoding: { type: "spki", format: "pem" },
  privateKeyEncoding: { type: "pkcs8", format: "pem" },
};

export const nowSeconds = () => Math.floor(Date.now() / 1000);
export const encodePart = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
export const claimsOf = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url"));

/** Claims that the default settings accept. Override one with undefined to leave it out. */
export const claims = (overrides = {}) => ({
  iss: "virtrigaud-manager",
  aud: "virtrigaud-provider",
  sub: "pipeline",
  iat: nowSeconds(),
  exp: nowSeconds() + 3600,
  jti: randomUUID(),
  scope: "vm:read",
  ...overrides,
});

/** A key pair that signs whatever it is told to. */
export function newKey(alg = "RS256", { kid, bits = 2048 } = {}) {
  const type = CURVES[alg] ? "ec" : alg.startsWith("Ed") ? "ed25519" : "rsa";
  const pems = generateKeyPairSync(type, { modulusLength: bits, namedCurve: CURVES[alg], ...ENCODINGS });
  const privateKey = createPrivateKey(pems.privateKey);
  return {
    privateKey,
    privatePem: pems.privateKey,
    publicPem: pems.publicKey,
    jwk: { ...createPublicKey(pems.publicKey).export({ format: "jwk" }), kid },
    sign: (overrides, header = {}) =>
      new CompactSign(Buffer.from(JSON.stringify(claims(overrides))))
        .setProtectedHeader({ alg, typ: "JWT", kid, ...header })
        .sign(privateKey),
  };
}

/** The token with some claims changed and its signature kept. */
export function tampered(token, changes) {
  const [header, , signature] = token.split(".");
  return `${header}.${encodePart({ ...claimsOf(token), ...changes })}.${signature}`;
}
