import { generateKeyPairSync, type KeyPairKeyObjectResult } from "node:crypto";
import { lstatSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { print } from "./terminal.js";

const GENERATORS = {
  RS256: (): KeyPairKeyObjectResult => generateKeyPairSync("rsa", { modulusLength: 2048 }),
  ES256: (): KeyPairKeyObjectResult => generateKeyPairSync("ec", { namedCurve: "P-256" }),
  EdDSA: (): KeyPairKeyObjectResult => generateKeyPairSync("ed25519"),
};

export async function keygen({ out, algorithm }: { out: string; algorithm: keyof typeof GENERATORS }): Promise<void> {
  const privatePath = join(out, "private-key");
  const publicPath = join(out, "public-key");
  mkdirSync(out, { recursive: true });
  const existing = [privatePath, publicPath].find((path) => lstatSync(path, { throwIfNoEntry: false }));
  if (existing) throw new Error(`${existing}: already exists, and keys are never overwritten. Choose another --out.`);

  const { privateKey, publicKey } = GENERATORS[algorithm]();
  writeFileSync(privatePath, privateKey.export({ type: "pkcs8", format: "pem" }), { flag: "wx", mode: 0o600 });
  writeFileSync(publicPath, publicKey.export({ type: "spki", format: "pem" }), { flag: "wx", mode: 0o644 });
  await print(`wrote ${privatePath} and ${publicPath}`);
}
