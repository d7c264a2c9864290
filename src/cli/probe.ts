import { credentials } from "@grpc/grpc-js";
import { InputError } from "../input/input-error.js";
import { readCertificates } from "../net/tls-files.js";
import { anyTransport } from "../probe/caller.js";
import { runChecks } from "../probe/checks.js";
import { decodeToken } from "../tokens/verify.js";
import { columns, print, printJson, readToken } from "./terminal.js";

interface ProbeOptions {
  readonly plaintext?: boolean;
  readonly ca?: string;
  readonly insecure?: boolean;
  readonly serverName?: string;
  readonly token?: string;
  readonly providerAddress?: string;
  readonly skipBodies?: boolean;
  readonly json?: boolean;
}

/** Returns the exit code. */
export async function probe(address: string, options: ProbeOptions): Promise<number> {
  const { plaintext, ca, insecure, serverName, providerAddress } = options;
  for (const given of [address, providerAddress]) {
    const port = given === undefined ? 1 : Number(/^(?:\[[\da-f:.]+\]|[\w.-]+):(\d+)$/i.exec(given)?.[1]);
    if (!(port > 0 && port < 65536))
      throw new InputError(`${JSON.stringify(given)} is not an address. Write HOST:PORT.`);
  }
  const token = options.token === undefined ? undefined : await readToken(options.token);
  if (token !== undefined && !decodeToken(token))
    throw new InputError("--token: not a JWT. Pass the whole token, or - to read it from stdin.");
  const trusted =
    ca === undefined ? null : Buffer.from(readCertificates(ca, "Pass the PEM certificate of Envoy's CA to --ca."));
  const transports = insecure
    ? anyTransport()
    : [plaintext ? credentials.createInsecure() : credentials.createSsl(trusted)];

  const checks = await runChecks({
    target: { address, transports, serverName },
    token,
    providerAddress,
    needsBodies: !options.skipBodies,
  });

  const count = (wanted: string): number => checks.filter(({ outcome }) => outcome === wanted).length;
  const passed = count("fail") === 0;
  if (options.json) {
    await printJson({ passed, checks });
  } else {
    const lines = columns(
      checks.map(({ check, outcome, detail, fix }) => [`${outcome}  ${check}`, fix ? `${detail}. ${fix}` : detail]),
    );
    await print(
      [
        ...lines,
        `${passed ? "PASS" : "FAIL"}: ${count("pass")} of ${checks.length} checks passed, and ${count("skip")} did not run`,
      ].join("\n"),
    );
  }
  return passed ? 0 : 1;
}
