import { hash, randomBytes, timingSafeEqual } from "node:crypto";
import type { Logger } from "pino";
import type { Config } from "../config/config.js";
import { InputError } from "../input/input-error.js";
import { LIMITS } from "../input/limits.js";
import type { Reloader } from "../input/reloader.js";
import { readText } from "../input/text.js";
import type { Identity } from "../tokens/claims.js";
import type { ClientCredentials } from "./request.js";

const digest = (secret: string): Buffer => hash("sha256", secret.trim(), "buffer");

/** The OAuth clients of one configuration. Each secret is kept as a digest, and follows its file. */
export class Clients {
  readonly close: () => void;
  readonly #decoy = randomBytes(32);
  #byId = new Map<string, { readonly identity: Identity; readonly secret: Buffer }>();

  constructor(config: Config, reloader: Reloader, log: Logger) {
    const clients = config.tokenService.clients.map((client) => ({
      ...client,
      path: config.resolvePath(client.secretFile),
    }));
    const load = (): void => {
      this.#byId = new Map(
        clients.map(({ id, tenant, provider, scopes, path }) => [
          id,
          { identity: { subject: id, tenant, provider, scopes }, secret: digest(readSecret(path, log)) },
        ]),
      );
    };
    this.close = reloader.follow(
      "config",
      clients.map(({ path }) => path),
      load,
    );
  }

  /** The configured id that the credentials claim, proved or not. */
  claimedId({ ids }: ClientCredentials): string | undefined {
    return ids.find((id) => this.#byId.has(id));
  }

  authenticate(credentials: ClientCredentials): Identity | undefined {
    const client = this.#byId.get(this.claimedId(credentials) ?? "");
    // Digests have one length, and an unknown client costs the same comparisons as a known one.
    const matches = credentials.secrets.map((secret) => timingSafeEqual(digest(secret), client?.secret ?? this.#decoy));
    return matches.includes(true) ? client?.identity : undefined;
  }
}

function readSecret(path: string, log: Logger): string {
  const advice = 'Put the client\'s secret there; "openssl rand -hex 32" makes one.';
  const secret = readText(path, LIMITS.tokenRequest, advice).trim();
  if (secret === "") throw new InputError(`${path}:1: is empty. ${advice}`);
  if (secret.length < 20)
    log.warn(`${path}: this secret is short enough to be guessed. Use 20 or more random characters.`);
  return secret;
}
