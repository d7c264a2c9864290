import { existsSync } from "node:fs";
import { InputError } from "../input/input-error.js";
import type { KeyOrigin } from "../keys/key-sources.js";
import { parseHttpUrl } from "../net/url.js";
import { CLAIM_NAMES, type ClaimRules } from "../tokens/claims.js";
import type { Config } from "./config.js";
import { ownNames, type Settings } from "./settings.js";

const DEFAULT_PUBLIC_KEY_PATH = "/etc/jwt/public-key";

export type IssuerSettings = KeyOrigin & ClaimRules;

/** Every trusted issuer: the one in the environment, and those in the file. */
export function issuersOf(settings: Settings, config: Config): IssuerSettings[] {
  const { issuer, audiences } = ownNames(settings, config);
  const { claimHeaders } = config;
  const listed = config.issuers.map(({ claims, tenants, keyFile, caFile, keyHostTokenFile, ...entry }) => ({
    ...entry,
    keyFile: keyFile && config.resolvePath(keyFile),
    caFile: caFile && config.resolvePath(caFile),
    keyHostTokenFile: keyHostTokenFile && config.resolvePath(keyHostTokenFile),
    audiences: entry.audiences ?? audiences,
    tenants: Array.isArray(tenants) ? new Set(tenants) : undefined,
    claimNames: {
      subject: claims.subject ?? CLAIM_NAMES.subject,
      tenant: claims.tenant ?? CLAIM_NAMES.tenant,
      provider: claims.provider ?? CLAIM_NAMES.provider,
      scope: claims.scope ?? CLAIM_NAMES.scope,
    },
    claimHeaders,
  }));
  const origin = ownKeyOrigin(settings, listed.length > 0);
  if (!origin) return listed;
  if (listed.some((entry) => entry.issuer === issuer)) {
    throw new InputError(
      `issuers: ${JSON.stringify(issuer)} is also the issuer in the environment. Trust it in one place.`,
    );
  }
  return [{ issuer, ...origin, audiences, claimNames: CLAIM_NAMES, claimHeaders }, ...listed];
}

function ownKeyOrigin({ jwksUrl, publicKey }: Settings, hasOthers: boolean): Omit<KeyOrigin, "issuer"> | undefined {
  if (jwksUrl !== undefined) {
    if (!parseHttpUrl(jwksUrl)) throw new InputError("JWT_JWKS_URL: not a URL. Give an https:// or http:// address.");
    return { jwksUrl };
  }
  if (publicKey === undefined && hasOthers && !existsSync(DEFAULT_PUBLIC_KEY_PATH)) return undefined;
  return { keyFile: publicKey ?? DEFAULT_PUBLIC_KEY_PATH };
}
