import { beforeAll, expect, it } from "vitest";
import { newAuthority } from "../support/certificates.js";
import { scratchFile } from "../support/cleanup.js";
import { startKeyHost } from "../support/http-server.js";
import { recipes } from "../support/recipes.js";
import { withBody } from "../support/requests.js";
import { startSidecar } from "../support/sidecar.js";
import { newKey } from "../support/tokens.js";

const key = newKey("RS256", { kid: "one" });
const RECIPES = recipes();
const GITHUB = { repository: "acme/infra", repository_owner_id: "1234567", ref: "refs/heads/main", event_name: "push" };
const COGNITO = { aud: undefined, client_id: "APP_CLIENT_ID", token_use: "access", scope: "openid virtrigaud/vm:read" };
const account = (namespace, name) => ({
  sub: `system:serviceaccount:${namespace}:${name}`,
  aud: ["virtrigaud"],
  "kubernetes.io": { namespace, serviceaccount: { name } },
});
const ROLES = "urn:zitadel:iam:org:project:roles";
const CASES = [
  ["Keycloak", { typ: "Bearer", groups: ["/ops"], scope: "openid profile" }, "production"],
  ["Keycloak", { typ: "Bearer", realm_access: { roles: ["offline_access", "auditor"] } }, "production"],
  ["Keycloak", { typ: "ID", groups: ["/ops"], at_hash: "AAAA" }, "claim_mismatch"],
  ["Keycloak", { typ: "Bearer", groups: ["/guests/ops"], scope: "admin" }, "bindings_unmatched"],
  ["Microsoft Entra ID", { azp: "client", scp: "vm:read", tid: "t" }, "allowed"],
  ["Microsoft Entra ID", { azp: "client", roles: ["vm:read"], tid: "t" }, "allowed"],
  ["Microsoft Entra ID", { roles: ["vm:read"], nonce: "n" }, "claim_mismatch"],
  ["Microsoft Entra ID", { iss: "https://sts.windows.net/DIRECTORY_ID/", roles: ["vm:read"] }, "issuer_unknown"],
  ["Amazon Cognito", COGNITO, "production"],
  ["Amazon Cognito", { ...COGNITO, scope: "openid", "cognito:groups": ["ops"] }, "production"],
  ["Amazon Cognito", { ...COGNITO, client_id: "another" }, "claim_mismatch"],
  ["Amazon Cognito", { aud: "APP_CLIENT_ID", token_use: "id", "cognito:groups": ["ops"] }, "claim_mismatch"],
  ["Auth0", { permissions: ["read:vms"] }, "production", { typ: "at+jwt" }],
  ["Auth0", { permissions: ["read:vms"] }, "token_type_not_allowed"],
  ["GitHub Actions", GITHUB, "ci"],
  ["GitHub Actions", { ...GITHUB, ref: "refs/heads/main-2" }, "bindings_unmatched"],
  ["GitHub Actions", { ...GITHUB, event_name: "pull_request_target" }, "bindings_unmatched"],
  ["GitHub Actions", { ...GITHUB, repository_owner_id: "7" }, "claim_mismatch"],
  ["Kubernetes service accounts", account("ops", "backup"), "production"],
  ["Kubernetes service accounts", account("ci", "runner"), "ci"],
  ["Kubernetes service accounts", account("ops", "default"), "bindings_unmatched"],
  [
    "Kubernetes service accounts",
    { ...account("ci", "runner"), aud: ["https://kubernetes.default.svc"] },
    "audience_mismatch",
  ],
  ["Zitadel", { [ROLES]: { "vm:read": { 1001: "lab.example.com" } } }, "allowed"],
  ["Zitadel", { [ROLES]: { "vm:read": {} }, jti: undefined }, "claim_mismatch"],
  ["Zitadel", { [ROLES]: { viewer: { 1001: "lab.example.com" } } }, "scope_missing"],
];

let sidecar = null;
beforeAll(async () => {
  // Only where the keys come from differs from the guide.
  const authority = newAuthority();
  const host = await startKeyHost([key], { tls: authority.issue() });
  const issuers = Object.values(RECIPES).map((entry) => ({
    ...entry,
    jwksUrl: `${host.url}/keys`,
    caFile: authority.caFile,
    keyHostTokenFile: entry.keyHostTokenFile && scratchFile("token", "own"),
  }));
  sidecar = await startSidecar({ config: { issuers } });
});

it("tries every recipe in the guide", () => {
  expect([...new Set(CASES.map(([name]) => name))]).toEqual(Object.keys(RECIPES));
});

it.each(CASES)("has the %s recipe answer %j with %s", async (name, claims, outcome, header = {}) => {
  const { issuer: iss, audiences } = RECIPES[name];
  const token = await key.sign({ iss, aud: audiences[0], scope: undefined, ...claims }, header);
  const { reason, headers } = await sidecar.check("Describe", token, withBody("Describe", "ci-1"));
  expect(headers["x-virtrigaud-tenant"] ?? reason).toBe(outcome);
});
