import { InputError } from "./input-error.js";

type Quantities = Readonly<Record<string, string>>;
export interface Resources {
  readonly requests?: Quantities;
  readonly limits?: Quantities;
}

const SCALES = { "": 1, m: 1e-3, k: 1e3, M: 1e6, G: 1e9, Ki: 2 ** 10, Mi: 2 ** 20, Gi: 2 ** 30 };
const ENTRY = /^(requests|limits)\.(cpu|memory|ephemeral-storage)=((\d+(?:\.\d+)?)([a-zA-Z]*))$/;

/** Checked here, because Kubernetes would refuse the whole pod, and with it the provider. */
export function parseResources(text: string, flag: string): Resources {
  const resources: Record<string, Record<string, string>> = {};
  const amounts = new Map<string, number>();
  for (const entry of text.split(",")) {
    const [, kind, name, quantity, number, unit] = ENTRY.exec(entry.trim()) ?? [];
    const scale = Object.entries(SCALES).find(([suffix]) => suffix === unit)?.[1];
    if (!kind || !name || !quantity || !scale) {
      throw new InputError(
        `${flag}: cannot read ${JSON.stringify(entry)}. Write as in requests.cpu=25m,limits.memory=256Mi.`,
      );
    }
    resources[kind] = { ...resources[kind], [name]: quantity };
    amounts.set(`${kind}.${name}`, Number(number) * scale);
    if (Number(amounts.get(`requests.${name}`)) > Number(amounts.get(`limits.${name}`))) {
      throw new InputError(`${flag}: the request for ${name} is above its limit. Lower it.`);
    }
  }
  return resources;
}
