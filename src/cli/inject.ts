import { readEnvoyFiles } from "../injection/envoy-config.js";
import { injectManifests } from "../injection/manifests.js";
import type { ManagerOptions } from "../injection/network.js";
import type { InjectionOptions } from "../injection/options.js";
import { LIMITS } from "../input/limits.js";
import { readStream } from "../input/text.js";
import { print, warn } from "./terminal.js";

export async function inject(options: InjectionOptions & ManagerOptions): Promise<void> {
  const input = await readStream(process.stdin, "stdin", LIMITS.manifests);
  const { output, warnings } = injectManifests(input, options, readEnvoyFiles());
  warnings.forEach(warn);
  if (!options.image.includes("/")) {
    warn(
      `${options.image} names no registry, and no image is published. A pod that cannot pull it does not start. Pass --image.`,
    );
  }
  await print(output.replace(/\n$/, ""));
}
