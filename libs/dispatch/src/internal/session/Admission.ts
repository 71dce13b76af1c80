// Decides whether each request of a connection is scheduled or refused. It checks the request's form, finds its method
// and applies the connection's limits. Cancels and credit take effect here at once, and are exempt from the limits.
import * as Rpc from "#rpc"
import { errors, MethodName, type RequestId } from "#rpc"
import { memory, monotonicMillis } from "#runtime"
import type { Limits } from "../../limits.ts"
import type { Connection } from "../Connection.ts"
import { MEMORY_RETRY_MILLIS, refuseForMemory } from "../memory.ts"
import type { FindMethod, Method, MethodRequest } from "../Method.ts"
import { refuseOutdated, reportInvalidParams } from "../mismatches.ts"
import type { ReplyWriter } from "../replies/ReplyWriter.ts"
import type { Batch } from "../scheduling/PendingRequest.ts"
import { memoryOfRequests, memoryOfStream, type RequestScheduler } from "../scheduling/RequestScheduler.ts"
import { TokenBucket } from "../TokenBucket.ts"
import { checkInExchange, metaInExchange, withMeta } from "./exchangeRules.ts"

// Parsed JSON can take twenty times the memory of its text. Once a connection's pending requests hold more bytes than
// this, new ones wait as text and are parsed again when they start.
const MAX_PARSED_BYTES = 256 * 1024
// The same goes for all connections, once their pending requests take this fraction of the memory budget.
const MAX_PARSED_FRACTION = 1 / 32

type Reparse = MethodRequest["reparse"]

export class Admission {
  private readonly connection: Connection
  private readonly findMethod: FindMethod
  private readonly scheduler: RequestScheduler
  private readonly replies: ReplyWriter
  private allowance = new TokenBucket()
  /** Admits the next request of a batch. It is set until the last has been admitted. */
  admitNextInBatch: (() => void) | undefined = undefined
  /** The name of the method of the latest request that was admitted. */
  lastMethod: string | undefined = undefined
  /** After a refusal for memory, all requests are refused until this time, so that those close behind do not overtake it. */
  private refusesUntil: number | undefined = undefined

  constructor(connection: Connection, findMethod: FindMethod, scheduler: RequestScheduler, replies: ReplyWriter) {
    this.connection = connection
    this.findMethod = findMethod
    this.scheduler = scheduler
    this.replies = replies
  }

  /** Adds the allowance for the time that has passed until `now`. It runs for each turn, not each request. */
  refillRateLimit(now: number): void {
    const { route, channel, auth } = this.connection
    const { limits } = route
    if (channel.exchange === undefined) this.allowance.refill(now, limits.maxRequestsPerSecond, limits.maxRequestBurst)
    // On one route either every HTTP request is signed in or none is, so an id is never mistaken for an address.
    else this.allowance = route.exchangeRates.find(auth?.identity?.id ?? channel.exchange.network, now)
  }

  /** Whether a parsed message would be refused only because earlier requests are still pending. */
  isTooBusyFor(value: unknown, bytes: number): boolean {
    const { pendingCalls } = this.scheduler
    // During a pause the inbox fills, which takes memory too.
    if (pendingCalls === 0 || this.connection.phase !== "serving" || memory.isTight) return false
    const { maxPendingCalls, maxPendingBytes } = this.connection.route.limits
    const calls = Array.isArray(value) ? value.length : 1
    const full = pendingCalls + calls > maxPendingCalls || this.scheduler.pendingBytes + bytes > maxPendingBytes
    const name = Rpc.member(value, "method")
    return full && name !== MethodName.cancel && name !== MethodName.credit && name !== MethodName.hello
  }

  /**
   * Takes one message, which is a request or a batch. `value` is `text` parsed, and `bytes` is its size. The requests of
   * a batch are left for `admitNextInBatch`, because together they may need more than one turn.
   */
  admit(text: string, value: unknown, bytes: number): void {
    const { limits } = this.connection.route
    const totalBytes = this.scheduler.pendingBytes + bytes
    const tooLarge = totalBytes > limits.maxPendingBytes
    const waitsAsText =
      totalBytes > MAX_PARSED_BYTES || memory.pools.requests.bytes > MAX_PARSED_FRACTION * memory.maxBytes
    const reparser = waitsAsText ? Rpc.reparser(text) : undefined
    if (!Array.isArray(value)) return this.admitOne(value, bytes, tooLarge, reparser?.(0), undefined, undefined)
    if (value.length === 0) return this.replies.refuse(null, errors.emptyBatch)
    if (value.length > limits.maxBatchRequests) return this.refuseAtLimit(null, "maxBatchRequests")
    const { channel, route } = this.connection
    const postId = channel.exchange && Rpc.postIdOf(value[0])
    if (postId !== undefined && route.recentPosts.isRepeat(postId))
      return this.replies.refuse(null, errors.repeatedPost)
    // In an event stream, each request of a batch is answered by itself.
    const batch = channel.exchange?.isStream ? undefined : this.replies.openBatch(bytes)
    let index = 0
    this.admitNextInBatch = () => {
      this.admitOne(value[index], bytes, tooLarge, reparser?.(index), index, batch)
      if (++index < value.length) return
      this.admitNextInBatch = undefined
      if (batch !== undefined) this.scheduler.countDown(batch)
    }
  }

  /**
   * `bytes` is the size of the whole message, and `tooLarge` is whether that exceeds `maxPendingBytes`. `index` is the
   * request's place in its batch.
   */
  private admitOne(
    value: unknown,
    bytes: number,
    tooLarge: boolean,
    reparse: Reparse,
    index: number | undefined,
    batch: Batch | undefined
  ): void {
    const { connection, scheduler, replies } = this
    const { limits } = connection.route
    const malformed = Rpc.checkRequest(value, bytes, limits.maxJsonDepth, index !== undefined)
    if (malformed !== undefined) {
      const id = Rpc.member(value, "id")
      return replies.refuse(Rpc.isRequestId(id) && !scheduler.isInFlight(id) ? id : null, malformed, batch)
    }

    const { id, method: name, params = {} } = value as Rpc.RequestEnvelope
    let { meta } = value as Rpc.RequestEnvelope
    if (id !== undefined && scheduler.isInFlight(id)) return replies.refuse(null, errors.idInFlight, batch)
    if (name === MethodName.cancel || name === MethodName.credit) return this.control(id, name, params, batch)
    if (connection.phase !== "serving") return replies.refuse(id, errors.draining, batch)
    const waitMillis = this.allowance.waitMillis(limits.maxRequestsPerSecond)
    if (waitMillis > 0) return this.refuseAtLimit(id, "maxRequestsPerSecond", batch, waitMillis)
    // The typed client starts each POST with a hello, which is free. Otherwise, when a refused client had waited until
    // there was room for one request, its hello would take that room and the request would be refused again.
    const { exchange } = connection.channel
    const isLeadingHello = name === MethodName.hello && index === 0 && exchange !== undefined
    if (!isLeadingHello) this.allowance.take()

    // The version is read here and not when the hello runs, so that no later request can overtake it.
    if (name === MethodName.hello) connection.version = Rpc.versionOf(params) ?? connection.version
    if (connection.version < connection.route.minVersion && name !== MethodName.discover) {
      return replies.refuse(id, refuseOutdated(connection), batch)
    }

    const method = this.findMethod(name, connection)
    if (method === undefined) return replies.refuse(id, errors.notFound("method", name), batch)
    if (exchange !== undefined) {
      const refusal = checkInExchange(exchange, method, id, meta)
      if (refusal !== undefined) return replies.refuse(id, refusal, batch)
      meta = metaInExchange(exchange, method, meta, index)
      reparse &&= withMeta(reparse, meta)
    } else if (method.mustBeAlone && (id === undefined || batch !== undefined)) {
      return replies.refuse(id, errors.notInBatch, batch)
    }
    const credit = method.isStream ? Rpc.initialCredit(meta) : 0
    if (typeof credit !== "number") return replies.refuse(id, credit, batch)
    // A client must be able to renew its token while slow calls fill its limits. So a renewal skips the queue, and one
    // at a time is exempt from these two limits.
    const isRenewal = name === MethodName.hello && (connection.isWelcomed || connection.auth?.identity !== undefined)
    if (!isRenewal || (connection.auth?.runningHellos ?? 0) > 0) {
      if (scheduler.pendingCalls >= limits.maxPendingCalls) return this.refuseAtLimit(id, "maxPendingCalls", batch)
      if (tooLarge) return this.refuseAtLimit(id, "maxPendingBytes", batch)
      if (
        (memory.isTight || this.refusesUntil !== undefined) &&
        this.lacksMemory(method, batch === undefined ? bytes : 0)
      ) {
        if (id === undefined) connection.log("Warn", "A notification was dropped at maxMemoryBytes.")
        return replies.refuse(id, refuseForMemory(connection, "requests"), batch)
      }
    }
    // The bytes of a batch are counted once, by the batch itself. In an event stream no later message competes for them.
    if (index !== undefined) bytes = 0
    const request = {
      id,
      method,
      params,
      meta,
      reparse,
      batch,
      bytes,
      credit,
      onCredit: undefined,
      fiber: undefined,
      answered: false,
      interrupted: false
    }
    this.lastMethod = name
    scheduler.submit(request, isRenewal)
  }

  /** Whether to refuse a request that adds this many bytes to those that are pending. */
  private lacksMemory(method: Method, bytes: number): boolean {
    const now = monotonicMillis(this.connection.route.clock)
    if (this.refusesUntil !== undefined && now < this.refusesUntil) return true
    const { pendingCalls, pendingBytes, streamBytes } = this.scheduler
    const wanted = memoryOfRequests(pendingCalls + 1, pendingBytes + bytes) + streamBytes + memoryOfStream(method)
    const isAllowed = memory.allows(wanted)
    this.refusesUntil = isAllowed ? undefined : now + MEMORY_RETRY_MILLIS / 2
    return !isAllowed
  }

  /** Applies a cancel or a grant of credit to the earlier request that it names. */
  private control(id: RequestId | undefined, name: string, params: object, batch: Batch | undefined): void {
    const isCancel = name === MethodName.cancel
    const error = isCancel ? Rpc.checkCancel(params) : Rpc.checkCredit(params)
    if (error?.issues !== undefined) reportInvalidParams(this.connection, name, error.issues)
    if (error !== undefined) return this.replies.refuse(id, error, batch)
    const { id: target, items } = params as Rpc.CreditParams
    if (isCancel) this.scheduler.cancel(target, Rpc.cancelRef(params))
    else this.scheduler.grantCredit(target, items)
    if (id !== undefined) this.replies.send(Rpc.replyText(id, Rpc.NULL_RESULT), batch)
  }

  private refuseAtLimit(id: RequestId | undefined, limit: keyof Limits, batch?: Batch, retryMillis?: number): void {
    this.replies.refuse(id, errors.overLimit(this.connection.route.limits, limit, retryMillis), batch)
    // A notification gets no reply (JSON-RPC 2.0 §4.1), so only the log can say that it was dropped.
    if (id === undefined) this.connection.log("Warn", `A notification was dropped at ${limit}.`)
  }
}
