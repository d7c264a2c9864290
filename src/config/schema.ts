import * as z from "zod";
import { isHealthMethod, isMethodPath } from "../decision/methods.js";
import { parseHttpUrl } from "../net/http.js";
import { DEFAULTS } from "./defaults.js";
import { duration, rateLimit, section, text } from "./fields.js";
import { tenantSchema, vmPatterns } from "./tenant-schema.js";

const HOUR = 3_600_000;

const scopes = z.array(text);
const someScopes = scopes.min(1, 'is empty. List a scope, or write "authenticated" as the whole rule.');

const methodPath = z
  .string()
  .refine(isMethodPath, "is not a method path. Write /<service>/<method>, as in /provider.v1.Provider/Create.")
  .refine((path) => !isHealthMethod(path), "is a health check, which always passes. Remove this rule.");

const rule = z.union(
  [
    text,
    section({ allOf: someScopes.optional(), anyOf: someScopes.optional() }).refine(
      ({ allOf, anyOf }) => (allOf === undefined) !== (anyOf === undefined),
      "needs either allOf or anyOf. Give exactly one.",
    ),
  ],
  { error: 'must be a scope, "authenticated", { allOf: [...] } or { anyOf: [...] }.' },
);

const NO_TENANTS = 'lists no tenant. List at least one, or write "tenants: any" to set no ceiling.';
const tenants = <Item extends z.ZodType>(item: Item) =>
  z.union([z.literal("any"), z.array(item).min(1, NO_TENANTS)], { error: NO_TENANTS });

// Envoy, HTTP/2 or gRPC give these a meaning of their own, or we set them already.
const RESERVED_HEADER =
  /^(authorization|host|te|connection|keep-alive|upgrade|transfer-encoding|proxy-.*|content-.*|grpc-.*|x-envoy-.*|.*-bin|x-virtrigaud-(subject|tenant|provider|scopes|token-id))$/i;
const headerName = z
  .string()
  .regex(/^[a-z][a-z0-9_.-]*$/i, "is not a header name. Use letters, digits and hyphens.")
  .refine((name) => !RESERVED_HEADER.test(name), "is a reserved header. Choose another name.");

const NO_AUDIENCES = 'must list an audience, as in [virtrigaud], or be "any" to waive the check.';
const issuer = section({
  issuer: text,
  audiences: z.union([z.literal("any"), z.array(text).min(1, NO_AUDIENCES)], { error: NO_AUDIENCES }).optional(),
  jwksUrl: text.refine(parseHttpUrl, "is not a URL. Give an https:// or http:// address.").optional(),
  keyFile: text.optional(),
  caFile: text.optional(),
  claims: section({
    subject: text.optional(),
    tenant: text.optional(),
    provider: text.optional(),
    scope: text.optional(),
  }).prefault({}),
  tenants: tenants(text).optional(),
})
  .refine(
    ({ keyFile, jwksUrl, caFile }) => !keyFile || !(jwksUrl || caFile),
    "has a keyFile, so jwksUrl and caFile do not apply. Keep one source of keys.",
  )
  .refine(
    ({ issuer, keyFile, jwksUrl }) => keyFile || jwksUrl || parseHttpUrl(issuer),
    "is not a URL, so its keys cannot be discovered. Add jwksUrl or keyFile.",
  );

/** What a caller that brings no token of ours is given. */
const entitlement = { tenant: text.optional(), provider: text.optional(), scopes, vms: vmPatterns.optional() };

export const configSchema = section({
  mode: z.enum(["enforce", "shadow"]).default(DEFAULTS.mode),
  clockSkew: duration(0, HOUR).default(DEFAULTS.clockSkew),
  unmappedMethods: z.enum(["admin", "authenticated"]).default(DEFAULTS.unmappedMethods),
  forwardToken: z.boolean().default(DEFAULTS.forwardToken),
  methods: z.record(methodPath, rule).default({}),
  scopes: z
    .array(
      section({
        // The characters that RFC 6749 allows in a scope.
        name: text.regex(/^[!#-[\]-~]+$/, "is not a scope name. Use ASCII with no spaces, quotes or backslashes."),
        description: z.string().optional(),
      }),
    )
    .default([]),
  tenants: tenants(tenantSchema).optional(),
  issuers: z.array(issuer).default([]),
  principals: z.array(section({ principal: text, ...entitlement })).default([]),
  claimHeaders: z.record(headerName, text).default({}),
  tokenService: section({
    issuer: text.optional(),
    defaultDuration: duration(1000).optional(),
    maxDuration: duration(1000).default(DEFAULTS.tokenService.maxDuration),
    rateLimit: rateLimit.default(DEFAULTS.tokenService.rateLimit),
    clients: z.array(section({ id: text, secretFile: text, ...entitlement })).default([]),
    serviceAccounts: z.array(section({ namespace: text, name: text, ...entitlement })).default([]),
  }).prefault({}),
});

export type ConfigFile = z.output<typeof configSchema>;
