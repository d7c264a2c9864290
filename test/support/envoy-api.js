// Envoy's own protos, so that tests read and write the wire as Envoy does and not as our subset does.
import { join } from "node:path";
import { loadSync } from "@grpc/proto-loader";
import { root } from "../../scripts/tools.js";

const deps = join(root, "node_modules/@grpc/grpc-js-xds/deps");
export const ENVOY_PROTO = "envoy/service/auth/v3/external_auth.proto";
export const ENVOY_INCLUDES = ["envoy-api", "xds", "googleapis", "protoc-gen-validate"].map((name) => join(deps, name));

let method;
export function checkMethod() {
  method ??= loadSync(ENVOY_PROTO, { includeDirs: ENVOY_INCLUDES, arrays: true })["envoy.service.auth.v3.Authorization"]
    .Check;
  return method;
}

export const rpc = (name) => (name.startsWith("/") ? name : `/provider.v1.Provider/${name}`);

export function checkRequest(name, token, { headers = {}, http = {}, ...attributes } = {}) {
  const authorization = token === undefined ? {} : { authorization: `Bearer ${token}` };
  const request = { http: { method: "POST", path: rpc(name), headers: { ...authorization, ...headers }, ...http } };
  return checkMethod().requestSerialize({ attributes: { request, ...attributes } });
}

/** `reason` is "allowed" for an allow, so that one comparison tells what happened. */
export function readAnswer(bytes) {
  const raw = checkMethod().responseDeserialize(bytes);
  const options = (raw.okResponse ?? raw.deniedResponse).headers;
  const headers = Object.fromEntries(options.map(({ header }) => [header.key, header.value]));
  const code = raw.status.code ?? 0;
  const reason = code === 0 ? "allowed" : headers["x-virtrigaud-reason"];
  return { code, reason, headers, removed: raw.okResponse?.headersToRemove, message: raw.deniedResponse?.body, raw };
}
