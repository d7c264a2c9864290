import type { Config } from "../config/config.js";
import { issuersOf } from "../config/issuers.js";
import type { Settings } from "../config/settings.js";
import type { KeySources } from "../keys/key-sources.js";
import { type CacheCounts, TokenCache } from "../tokens/cache.js";

/** Opens the keys of every trusted issuer, and gives the cache that verifies against them. */
export function trustIssuers(settings: Settings, config: Config, sources: KeySources, counts: CacheCounts): TokenCache {
  const issuers = sources.switchTo(issuersOf(settings, config));
  return new TokenCache(new Map(issuers.map((trusted) => [trusted.issuer, trusted])), counts);
}
