import type { Logger } from "pino";
import { type Authority, decide } from "../decision/decide.js";
import { type Decision, deny } from "../decision/decision.js";
import { isHealthMethod } from "../decision/methods.js";
import { LIMITS } from "../input/limits.js";
import type { Answers } from "./answers.js";
import type { BodyReader } from "./body.js";
import type { DecisionRecorder } from "./decision-recorder.js";
import type { Codec } from "./messages.js";
import { type CheckedCall, readCall, type Served } from "./request.js";

export interface CheckerParts {
  readonly authority: Authority;
  readonly answers: Answers;
  readonly served: Served;
  readonly readBody: BodyReader;
  readonly codec: Codec;
  readonly recorder: DecisionRecorder;
  readonly log: Logger;
}

/** Answers checks under one configuration: request, decision, record, response. */
export class Checker {
  readonly #parts: CheckerParts;

  constructor(parts: CheckerParts) {
    this.#parts = parts;
  }

  get authority(): Authority {
    return this.#parts.authority;
  }

  /** Always answers, because Envoy takes an RPC error for an allow wherever `failure_mode_allow` is on. */
  async check(request: Buffer): Promise<Buffer> {
    const { authority, answers, recorder, log } = this.#parts;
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
      recorder.record(decision, call, authority.policy, (performance.now() - started) / 1000);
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
