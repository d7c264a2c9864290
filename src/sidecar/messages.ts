import { fileURLToPath } from "node:url";
import { loadSync, type MethodDefinition } from "@grpc/proto-loader";

// These mirror proto/check.proto. A field that is absent on the wire is absent here.
export interface Header {
  readonly key?: string;
  readonly value?: string;
  readonly rawValue?: Buffer;
}

export interface CheckRequest {
  readonly attributes?: {
    readonly source?: {
      readonly address?: { readonly socketAddress?: { readonly address?: string } };
      readonly principal?: string;
      readonly certificate?: string;
    };
    readonly request?: {
      readonly http?: {
        readonly path?: string;
        readonly headers?: readonly Header[];
        readonly headerMap?: { readonly headers?: readonly Header[] };
      };
    };
    readonly contextExtensions?: readonly Header[];
  };
}

export interface HeaderOption {
  readonly header: Header;
  readonly append: { readonly value: boolean };
  readonly appendAction: number;
}

export interface CheckResponse {
  readonly status: { readonly code: number; readonly message?: string };
  readonly okResponse?: { readonly headers: readonly HeaderOption[]; readonly headersToRemove: readonly string[] };
  readonly deniedResponse?: {
    readonly status: { readonly code: number };
    readonly headers: readonly HeaderOption[];
    readonly body: string;
  };
}

export interface Codec {
  readonly decode: (bytes: Buffer) => CheckRequest;
  readonly encode: (response: CheckResponse) => Buffer;
}

export function loadCodec(): Codec {
  const definitions = loadSync(fileURLToPath(new URL("../../proto/check.proto", import.meta.url)));
  const service = definitions["envoy.service.auth.v3.Authorization"];
  const check: MethodDefinition<object, object> | undefined = service && "Check" in service ? service.Check : undefined;
  if (!check) throw new Error("proto/check.proto does not define Authorization/Check");
  return { decode: check.requestDeserialize, encode: check.responseSerialize };
}
