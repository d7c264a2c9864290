import type { Metadata } from "@grpc/grpc-js";
import type { Logger } from "pino";
import { decide } from "../decision/decide.js";
import { type Decision, deny } from "../decision/decision.js";
import { isHealthMethod } from "../decision/methods.js";
import { LIMITS } from "../input/limits.js";
import type { Answers } from "./answers.js";
import type { BodyReader } from "./body.js";
import type { DecisionRecorder, Serving } from "./decision-recorder.js";
import type { Codec } from "./messages.js";
import { type CheckedCall, readCall, type Served } from "./request.js";
import type { Tracing } from "./tracing.js";

export interface CheckerParts {
  readonly authority: Serving;
  readonly answers: Answers;
  readonly served: Served;
  readonly readBody: BodyReader;
  readonly codec: Codec;
  readonly recorder: DecisionRecorder;
  readonly tracing: Tracing | undefined;
  readonly log: Logger;
}

/** Answers checks under one configuration: request, decision, record, response. */
export class Checker {
  readonly #parts: CheckerParts;

  constructor(parts: CheckerParts) {
    this.#parts = parts;
  }

  get authority(): Serving {
    return this.#parts.authority;
  }

  /** Always answers, because Envoy takes an RPC error for an allow wherever `failure_mode_allow` is on. */
  async check(request: Buffer, metadata?: Metadata): Promise<Buffer> {
    const { authority, answers, recorder, tracing, log } = this.#parts;
    const started = performance.now();
    const tooLarge = request.length > LIMITS.checkRequest.bytes;
    const call = tooLarge ? undefined : this.#read(request);
    let decision: Decision;
    let response: Buffer;
    try {
      decision = call ? await decide(call, authority) : deny(tooLarge ? "request_too_large" : "request_invalid");
      response = answers.to(decision, call);
    } catch (error) {
      log.error({ err: error }, "a check failed");
      decision = deny("internal_error");
      response = answers.to(decision, call);
    }
    if (!call || !isHealthMethod(call.path)) {
      recorder.record(decision, call, authority, (performance.now() - started) / 1000);
      tracing?.record(decision, call, metadata, started);
    }
    return response;
  }

  #read(request: Buffer): CheckedCall | undefined {
    const { codec, served, readBody } = this.#parts;
    try {
      return readCall(codec.decode(request), served, readBody);
    } catch {
      return undefined;
    }
  }
}
