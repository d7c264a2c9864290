import { InputError } from "../input/input-error.js";
import { FileStore } from "./file-store.js";
import type { RevocationStore } from "./store.js";

export function isValkeyUrl(location: string): boolean {
  // A mistyped address must not pass for a file, which would take revocations that no sidecar reads.
  if (!/:\/\/|^(rediss?|valkey):|:\d+$/i.test(location)) return false;
  if (/^rediss?:\/\//.test(location) && URL.canParse(location) && !/%(?![\da-f]{2})/i.test(location)) return true;
  // The value is not repeated, as it may hold a password.
  throw new InputError(
    "AUTHZ_REVOCATIONS: not a usable URL. Give a file path, or a redis:// or rediss:// URL with its password percent-encoded.",
  );
}

export async function openStore(location: string): Promise<RevocationStore> {
  if (!isValkeyUrl(location)) return new FileStore(location);
  // The client library is loaded only by those who use it.
  const [{ ValkeyStore }, { Valkey }] = await Promise.all([import("./valkey-store.js"), import("./valkey.js")]);
  return new ValkeyStore(new Valkey(location));
}
