import { InvalidArgumentError, Option } from "commander";

/** A flag with a variable behind it. An empty variable counts as unset, as Kubernetes manifests often leave them. */
function setting(flags: string, variable: string, description: string): Option {
  if (process.env[variable]?.trim() === "") delete process.env[variable];
  // A value out of a Secret often ends in a newline.
  return new Option(flags, description).env(variable).argParser((value) => nonEmpty(value.trim()));
}

/** An empty argument is usually an unset shell variable, and must not pass for "no restriction". */
export function nonEmpty(value: string): string {
  if (value === "") throw new InvalidArgumentError("It is empty.");
  return value;
}

export const OPTIONS = {
  authType: () => setting("--auth-type <type>", "AUTH_TYPE", "kind of authentication").choices(["bearer"]),
  config: () => setting("--config <file>", "AUTHZ_CONFIG", "configuration file"),
  publicKey: () =>
    setting("--public-key <file>", "JWT_PUBLIC_KEY_PATH", "keys to trust (default: /etc/jwt/public-key)"),
  jwksUrl: () => setting("--jwks-url <url>", "JWT_JWKS_URL", "keys to trust, instead of the file"),
  revocations: () => setting("--revocations <store>", "AUTHZ_REVOCATIONS", "a file, or a redis:// or rediss:// URL"),
  tlsDir: () => setting("--tls-dir <dir>", "AUTHZ_TLS_DIR", "folder with tls.crt and tls.key"),
  privateKey: () => setting("--private-key <file>", "JWT_PRIVATE_KEY_PATH", "key to sign with"),
  issuer: () => setting("--issuer <name>", "JWT_ISSUER", "iss of our tokens (default: virtrigaud-manager)"),
  audience: () => setting("--audience <names>", "JWT_AUDIENCE", "aud, with commas (default: virtrigaud-provider)"),
  provider: () => setting("--provider <name>", "AUTHZ_PROVIDER", "the provider served"),
  listen: () => setting("--listen <address>", "AUTHZ_LISTEN", "HOST:PORT or unix:PATH").default("127.0.0.1:9191"),
  issuerListen: () =>
    setting("--listen <address>", "AUTHZ_ISSUER_LISTEN", "HOST:PORT or unix:PATH").default("127.0.0.1:9193"),
  publishedKeys: () =>
    setting("--public-key <file>", "JWT_PUBLIC_KEY_PATH", "keys to publish beside the signing key's"),
  serviceAccountDir: () =>
    setting(
      "--service-account-dir <dir>",
      "AUTHZ_SERVICE_ACCOUNT_DIR",
      "our own token and ca.crt for the Kubernetes API",
    ).default("/var/run/secrets/kubernetes.io/serviceaccount"),
  adminListen: () =>
    setting("--admin-listen <address>", "AUTHZ_ADMIN_LISTEN", "metrics and probes").default("127.0.0.1:9192"),
  logLevel: () => setting("--log-level <level>", "LOG_LEVEL", "debug, info, warn, error or silent").default("info"),
} as const;
