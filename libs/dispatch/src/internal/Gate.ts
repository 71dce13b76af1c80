// Decides, for each request of a connection, whether it runs or is refused.
import * as Exit from "effect/Exit"
import type { RequestEnvelope, RequestId } from "#rpc"
import { monotonicMillis } from "#runtime"
import { Batch } from "./Batch.ts"
import { checkEnvelope, emptyBatch, idInFlight, isId, member, nestsDeeper, notInBatch, tooDeep } from "./envelope.ts"
import type { Job } from "./Job.ts"
import type { Method, Shared } from "./Method.ts"
import { HELLO } from "./methods/hello.ts"
import { originOf } from "./observe.ts"
import {
  draining,
  errorReply,
  invalidInput,
  invalidRequest,
  notFound,
  overLimit,
  type Refusal,
  resultReply
} from "./replies.ts"
import type { Runner } from "./Runner.ts"

const CANCEL = "rpc.cancel"
const CREDIT = "rpc.credit"
const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0
const badItems = invalidInput([{ path: ["items"], message: "Expected a whole number from 0 up" }])
const badCredit = invalidRequest("meta.credit must be a whole number from 0 up.")
const badCancel = invalidInput([{ path: ["id"], message: "Expected the id of a request" }])

// Which methods exist is told only to a client that has signed in, and this one may be about to.
const missing = (name: string): Method => ({
  name: "rpc.unknown",
  concurrent: false,
  opensStream: false,
  start: () => Exit.fail(notFound("method", name)),
  encodeResult: String
})

// Parsed JSON can take twenty times the memory of its text. So beyond this, requests wait as text and are parsed again.
const PARSED_BYTES = 256 * 1024

/** Parses a message again, once for all of its requests. */
const recaller = (text: string): ((index: number) => Job["recall"]) => {
  let requests: Array<RequestEnvelope> | undefined
  return (index) => () => (requests ??= [JSON.parse(text)].flat())[index]
}

export class Gate {
  private readonly shared: Shared
  private readonly runner: Runner
  private tokens = 0
  private refilledAt = -Infinity

  constructor(shared: Shared, runner: Runner) {
    this.shared = shared
    this.runner = runner
  }

  /** Credits the time that has passed to the request rate. Once per chunk is enough. */
  refill(): void {
    const { clock, limits } = this.shared
    const now = monotonicMillis(clock)
    const { maxRequestsPerSecond: rate, maxRequestBurst: burst } = limits
    const earned = rate === Infinity ? Infinity : ((now - this.refilledAt) * rate) / 1000
    this.tokens = Math.min(burst, this.tokens + earned)
    this.refilledAt = now
  }

  /** Whether a message would be refused only because of calls that are still pending. */
  isCrowded(value: unknown, bytes: number): boolean {
    const { pendingCalls, pendingBytes, state } = this.runner
    if (pendingCalls === 0 || state !== "serving") return false
    const { maxPendingCalls, maxPendingBytes } = this.shared.limits
    const calls = Array.isArray(value) ? value.length : 1
    const full = pendingCalls + calls > maxPendingCalls || pendingBytes + bytes > maxPendingBytes
    const method = member(value, "method")
    return full && method !== CANCEL && method !== CREDIT && method !== HELLO
  }

  /** Takes one parsed message. */
  admit(text: string, value: unknown, bytes: number): void {
    const { runner } = this
    const { limits } = this.shared
    const tooLarge = runner.pendingBytes + bytes > limits.maxPendingBytes
    const recall = runner.pendingBytes + bytes > PARSED_BYTES ? recaller(text) : undefined
    if (!Array.isArray(value)) return this.admitRequest(value, bytes, tooLarge, undefined, recall?.(0))
    if (value.length === 0) return this.refuse(null, emptyBatch, undefined)
    if (value.length > limits.maxBatchRequests)
      return this.refuse(null, overLimit(limits, "maxBatchRequests"), undefined)
    const batch = new Batch()
    runner.hold(batch, bytes)
    for (const [index, request] of value.entries()) this.admitRequest(request, bytes, tooLarge, batch, recall?.(index))
    runner.advance(batch)
  }

  /** `bytes` is the size of the whole message. */
  private admitRequest(
    value: unknown,
    bytes: number,
    tooLarge: boolean,
    batch: Batch | undefined,
    recall: Job["recall"]
  ): void {
    const { runner } = this
    const { limits, methods } = this.shared
    const levels = batch === undefined ? limits.maxJsonDepth : limits.maxJsonDepth - 1
    // Each level takes two brackets, so a short message cannot be too deep.
    const fault =
      checkEnvelope(value) ??
      (bytes > 2 * levels && nestsDeeper(value as object, levels) ? tooDeep(limits.maxJsonDepth) : undefined)
    if (fault !== undefined) {
      const id = member(value, "id")
      return this.refuse(isId(id) && !runner.inFlight(id) ? id : null, fault, batch)
    }

    const { id, method: name, params = {}, meta } = value as RequestEnvelope
    if (id !== undefined && runner.inFlight(id)) return this.refuse(null, idInFlight, batch)
    if (name === CANCEL) return this.cancel(id, member(params, "id"), batch)
    if (name === CREDIT) return this.credit(id, member(params, "id"), member(params, "items"), batch)
    if (runner.state !== "serving") return this.refuse(id, draining, batch)
    if (this.tokens < 1) {
      const retryAfterMillis = Math.ceil(((1 - this.tokens) * 1000) / limits.maxRequestsPerSecond)
      return this.shed(id, "maxRequestsPerSecond", batch, retryAfterMillis)
    }
    this.tokens--

    const isHello = name === HELLO
    const method =
      isHello && runner.greeted
        ? this.shared.renewal
        : (methods.get(name) ?? (runner.mustSignIn ? missing(name) : undefined))
    if (method === undefined) return this.refuse(id, notFound("method", name), batch)
    if (method.opensStream && (id === undefined || batch !== undefined)) return this.refuse(id, notInBatch, batch)
    const credit = (method.endless ? member(meta, "credit") : undefined) ?? Number.MAX_SAFE_INTEGER
    if (!isCount(credit)) return this.refuse(id, badCredit, batch)
    // A token must be renewable behind slow calls and at their limits, so one hello at a time passes both.
    const urgent = isHello && (runner.greeted || runner.account?.identity !== undefined)
    if (!urgent || (runner.account?.hellos ?? 0) > 0) {
      if (runner.pendingCalls >= limits.maxPendingCalls) return this.shed(id, "maxPendingCalls", batch)
      if (tooLarge) return this.shed(id, "maxPendingBytes", batch)
    }
    // A batch holds its own bytes.
    if (batch !== undefined) bytes = 0
    const job: Job = {
      id,
      method,
      params,
      meta,
      recall,
      batch,
      bytes,
      fiber: undefined,
      answered: false,
      interrupted: false,
      credit,
      onCredit: undefined
    }
    runner.submit(job, urgent)
  }

  private cancel(id: RequestId | undefined, target: unknown, batch: Batch | undefined): void {
    if (!isId(target)) return this.refuse(id, badCancel, batch)
    this.runner.cancel(target)
    if (id !== undefined) this.runner.send(resultReply(id, "null"), batch)
  }

  private credit(id: RequestId | undefined, target: unknown, items: unknown, batch: Batch | undefined): void {
    if (!isId(target) || !isCount(items)) return this.refuse(id, isId(target) ? badItems : badCancel, batch)
    this.runner.grant(target, items)
    if (id !== undefined) this.runner.send(resultReply(id, "null"), batch)
  }

  // JSON-RPC 2.0 §4.1: a notification gets no answer, so the log is the only place to say that it was dropped.
  private shed(
    id: RequestId | undefined,
    limit: keyof Shared["limits"],
    batch: Batch | undefined,
    retry?: number
  ): void {
    const { limits, log } = this.shared
    this.refuse(id, overLimit(limits, limit, retry), batch)
    if (id === undefined) log("Warn", `A notification was dropped at ${limit}.`, originOf(this.runner.context))
  }

  private refuse(id: RequestId | undefined, refusal: Refusal, batch: Batch | undefined): void {
    this.shared.meter?.refused(refusal.code)
    if (id !== undefined) this.runner.send(errorReply(id, refusal), batch)
  }
}
