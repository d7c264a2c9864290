import type { Logger } from "pino";
import type { Config } from "../config/config.js";
import { DEFAULT_PUBLIC_KEY_PATH, ownNames, type Settings } from "../config/settings.js";
import { KeyRing } from "../keys/key-ring.js";
import { readPublicKeys } from "../keys/public-keys.js";
import type { TrustedIssuer } from "../tokens/verify.js";

export function trustedIssuers(settings: Settings, config: Config, log: Logger): Map<string, TrustedIssuer> {
  const { issuer: name, audiences } = ownNames(settings, config);
  const keys = new KeyRing();
  keys.replace(readPublicKeys(settings.publicKey ?? DEFAULT_PUBLIC_KEY_PATH), log);
  return new Map([[name, { name, audiences, keys, claimNames: {}, claimHeaders: config.claimHeaders }]]);
}
