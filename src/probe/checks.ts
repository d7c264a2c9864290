import { generateKeyPairSync } from "node:crypto";
import { DEFAULT_AUDIENCE, DEFAULT_ISSUER, signToken } from "../tokens/sign.js";
import { type Answer, anyTransport, call, isSilence, type Target } from "./caller.js";

export interface Check {
  readonly check: "no-token" | "forged-token" | "token" | "bodies" | "provider-port";
  readonly outcome: "pass" | "fail" | "skip";
  readonly detail: string;
  readonly fix?: string;
}

type Finding = Omit<Check, "check">;

export interface ProbePlan {
  readonly target: Target;
  readonly token: string | undefined;
  readonly providerAddress: string | undefined;
  readonly needsBodies: boolean;
}

const pass = (detail: string): Finding => ({ outcome: "pass", detail });
const skip = (detail: string): Finding => ({ outcome: "skip", detail });
const fail = (detail: string, fix: string): Finding => ({ outcome: "fail", detail, fix });
const told = ({ status, message }: Answer): string => (message ? `${status} (${message})` : status);

const UNREACHABLE = "Check the address and the TLS flags, and that Envoy and the sidecar are both running.";

export function runChecks({ target, token, providerAddress, needsBodies }: ProbePlan): Promise<Check[]> {
  const named = async (check: Check["check"], finding: Finding | Promise<Finding>): Promise<Check> => ({
    check,
    ...(await finding),
  });
  return Promise.all([
    named("no-token", refusedByUs(target, "a call with no token", undefined)),
    named(
      "forged-token",
      forge(token).then((forged) => refusedByUs(target, "a forged token", forged)),
    ),
    named(
      "token",
      token === undefined ? skip("pass --token to see a call reach the provider") : reachesProvider(target, token),
    ),
    named("bodies", needsBodies ? sendsBodies(target) : skip("--skip-bodies was given")),
    named(
      "provider-port",
      providerAddress === undefined
        ? skip("pass --provider-address to see that it is closed")
        : isClosed(providerAddress),
    ),
  ]);
}

/** Given a real token, a copy that only its signature tells from the original. */
async function forge(token: string | undefined): Promise<string> {
  const signature = token?.lastIndexOf(".") ?? -1;
  if (token && signature > 0) {
    return `${token.slice(0, signature + 1)}${token[signature + 1] === "A" ? "B" : "A"}${token.slice(signature + 2)}`;
  }
  const signingKey = { key: generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey, algorithm: "ES256" };
  const grant = { subject: "probe", scopes: [], lifetime: 60_000 };
  return (await signToken(grant, { signingKey, issuer: DEFAULT_ISSUER, audiences: [DEFAULT_AUDIENCE] }, Date.now()))
    .token;
}

async function refusedByUs(target: Target, what: string, token: string | undefined): Promise<Finding> {
  const answer = await call(target, "GetCapabilities", token);
  if (answer.reason && answer.status === "UNAUTHENTICATED") return pass(`${what} is refused as ${answer.reason}`);
  if (answer.reason)
    return fail(
      `${what} got ${told(answer)}`,
      "See the sidecar's /readyz and its log, and probe as a caller that is no principal.",
    );
  if (isSilence(answer)) return fail(`${what} got ${told(answer)}`, UNREACHABLE);
  return fail(
    `${what} ${answer.status === "OK" ? "reached the provider" : `got ${told(answer)}, and not from the sidecar`}`,
    "Set mode: enforce and failure_mode_allow: false, and see that this address is Envoy's and that its ext_authz filter or mesh policy is in force.",
  );
}

async function reachesProvider(target: Target, token: string): Promise<Finding> {
  const answer = await call(target, "GetCapabilities", token);
  if (answer.status === "OK") return pass("GetCapabilities reaches the provider");
  const fix = answer.reason
    ? 'Run "virtrigaud-authz explain" on the token.'
    : "See that the provider is running, and that Envoy has its port and its TLS files.";
  return fail(`GetCapabilities got ${told(answer)}`, fix);
}

/** With no token, so that the call goes no further than the sidecar, whose refusal says how the body arrived. */
async function sendsBodies(target: Target): Promise<Finding> {
  const id = "virtrigaud-authz-probe";
  const answer = await call(
    target,
    "Describe",
    undefined,
    Buffer.concat([Buffer.from([0x0a, id.length]), Buffer.from(id)]),
  );
  if (answer.body === "whole") return pass("Envoy sends the body of Describe");
  if (answer.reason !== "token_missing")
    return fail("cannot be seen until the sidecar refuses a call with no token", "Mend that first.");
  if (answer.body === undefined) return fail("the sidecar is too old to keep callers to their VMs", "Upgrade it.");
  return fail(
    `the sidecar found ${answer.body}, so callers that are confined to some VMs are refused`,
    "Set with_request_body with pack_as_bytes on the filter, and let content-type through. If nobody is confined, pass --skip-bodies.",
  );
}

async function isClosed(address: string): Promise<Finding> {
  const answer = await call({ address, transports: anyTransport() }, "GetCapabilities");
  // A mistyped name must not pass for a closed port.
  if (/name resolution|parse DNS/i.test(answer.message))
    return fail(`${address} does not resolve`, "Correct --provider-address.");
  if (isSilence(answer)) return pass(`nothing at ${address} answers this caller, with TLS or without`);
  if (answer.status === "UNAUTHENTICATED" || answer.status === "PERMISSION_DENIED")
    return pass(`${address} refuses this caller`);
  return fail(
    `${address} serves this caller, which so bypasses Envoy`,
    "Give the provider mutual TLS, or a NetworkPolicy that admits only the manager and a network plugin that enforces it.",
  );
}
