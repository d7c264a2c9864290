import { helmBinary } from "../../scripts/tools.js";
import { scratchFile } from "./cleanup.js";
import { resourcesOf } from "./manifests.js";
import { run } from "./processes.js";

export const helm = (args, values) =>
  run(helmBinary(), [...args, "k8s/chart", "--namespace", "authz", "--values", scratchFile("values.yaml", values)]);

export async function render(values) {
  const { code, stdout, stderr } = await helm(["template", "release"], values);
  if (code !== 0) throw new Error(stderr);
  return resourcesOf(stdout);
}
