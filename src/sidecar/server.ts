import {
  logVerbosity,
  Server,
  type ServerCredentials,
  type ServerUnaryCall,
  type sendUnaryData,
  setLogVerbosity,
  status,
} from "@grpc/grpc-js";
import { HealthImplementation } from "grpc-health-check";
import { type Address, formatAddress, listenOn } from "../input/address.js";
import { LIMITS } from "../input/limits.js";

const SERVICE = "envoy.service.auth.v3.Authorization";
const DRAIN_MS = 5000;

/** The gRPC server. It passes bytes both ways, so that a request we cannot decode still gets a denial. */
export class CheckServer {
  readonly #server = new Server({
    "grpc.enable_channelz": 0,
    // Past this the transport fails the RPC. It is above our own limit so that we can deny in words first.
    "grpc.max_receive_message_length": 8 * LIMITS.checkRequest.bytes,
  });
  readonly #health = new HealthImplementation();

  constructor(check: (request: Buffer) => Promise<Buffer>) {
    // The library would print a failed bind before we can explain it.
    setLogVerbosity(logVerbosity.NONE);
    const unchanged = (bytes: Buffer): Buffer => bytes;
    const handle = (call: ServerUnaryCall<Buffer, Buffer>, respond: sendUnaryData<Buffer>): void => {
      check(call.request).then(
        (response) => respond(null, response),
        () => respond({ code: status.UNAVAILABLE }),
      );
    };
    this.#server.register(`/${SERVICE}/Check`, handle, unchanged, unchanged, "unary");
    this.#health.addToServer(this.#server);
    this.setReady(false);
  }

  listen(address: Address, credentials: ServerCredentials): Promise<string> {
    return listenOn(
      address,
      () =>
        new Promise((resolve, reject) => {
          this.#server.bindAsync(formatAddress(address), credentials, (error, port) =>
            error ? reject(error) : resolve(port),
          );
        }),
    );
  }

  setReady(ready: boolean): void {
    for (const service of ["", SERVICE]) this.#health.setStatus(service, ready ? "SERVING" : "NOT_SERVING");
  }

  /** Takes no new checks and answers those under way. A health `Watch` never ends, hence the deadline. */
  async drain(): Promise<void> {
    this.setReady(false);
    await new Promise((resolve) => {
      this.#server.tryShutdown(resolve);
      setTimeout(resolve, DRAIN_MS).unref();
    });
    this.#server.forceShutdown();
  }
}
