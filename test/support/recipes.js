import { readFileSync } from "node:fs";
import { parse } from "yaml";

/** The issuer entry under each heading of the guide. */
export function recipes() {
  const sections = readFileSync("docs/guides/identity-provider.md", "utf8").split(/^## /m).slice(1);
  return Object.fromEntries(
    sections.map((text) => [text.split("\n")[0], parse(/```yaml\n(.*?)```/s.exec(text)[1]).issuers[0]]),
  );
}
