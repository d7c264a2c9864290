import { execFileSync } from "node:child_process";
import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "./cleanup.js";

export const openssl = (args, cwd) =>
  execFileSync("openssl", args.split(" "), { cwd, encoding: "utf8", stdio: "pipe" });

const NEW = "req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256";

/** A certificate authority. `issue` gives a folder laid out like a TLS Secret. */
export function newAuthority() {
  const home = scratch();
  openssl(`${NEW} -subj /CN=test-ca -keyout ca.key -out ca.crt`, home);
  const caFile = join(home, "ca.crt");
  const ca = readFileSync(caFile);
  return {
    ca,
    caFile,
    issue(names = "DNS:localhost,IP:127.0.0.1") {
      const folder = scratch();
      const signedBy = `-CA ${caFile} -CAkey ${join(home, "ca.key")} -addext basicConstraints=CA:FALSE`;
      openssl(`${NEW} -subj /CN=leaf ${signedBy} -addext subjectAltName=${names} -keyout tls.key -out tls.crt`, folder);
      copyFileSync(caFile, join(folder, "ca.crt"));
      return { folder, ca, cert: readFileSync(join(folder, "tls.crt")), key: readFileSync(join(folder, "tls.key")) };
    },
  };
}
