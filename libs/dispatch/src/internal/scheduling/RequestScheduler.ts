// Runs a connection's admitted requests: starts each when its order allows, cancels and aborts them, and makes sure
// that each is answered exactly once.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import { type ErrorReply, errors, MethodName, type Outcome, REPLY_MILLIS, type RequestId } from "#rpc"
import { memory, monotonicMillis } from "#runtime"
import type { Connection } from "../Connection.ts"
import type { Method, Work } from "../Method.ts"
import type { ReplyWriter } from "../replies/ReplyWriter.ts"
import type { Batch, PendingRequest } from "./PendingRequest.ts"
import type { RequestOrder } from "./RequestOrder.ts"
import { logGivenUp, startInSpan, withLogAnnotations } from "./telemetry.ts"

/**
 * Roughly what pending requests take on the heap, given their number and the size of their text. One that runs has a
 * fiber, and holds its decoded input.
 */
export const memoryOfRequests = (count: number, bytes: number): number => 3 * 1024 * count + 2 * bytes

/** What a request takes beyond that, if it is a stream call. */
export const memoryOfStream = ({ isStream }: Method): number => (isStream ? 12 * 1024 : 0)

/** Is told when a request that ran on a fiber has ended, since it may need a reply and a waiting one may now start. */
type SchedulerListener = { onRequestEnded(): void }

export class RequestScheduler {
  /** The requests that are waiting or running. */
  pendingCalls = 0
  /** The sum of their `memoryOfStream`. */
  streamBytes = 0
  private requestBytes = 0
  /** What the memory budget has been told that the requests take. */
  private heldBytes = 0
  private readonly connection: Connection
  private readonly order: RequestOrder
  private readonly replies: ReplyWriter
  private readonly listener: SchedulerListener
  // Most requests end at once, so these are made only when one does not. That keeps idle connections small.
  private inFlight: Map<RequestId, PendingRequest> | undefined
  private running: Set<PendingRequest> | undefined
  /** Running requests whose work has succeeded, and which wait for `replyToNext`. */
  private unreplied: Array<PendingRequest> | undefined
  private idle: Latch.Latch | undefined

  constructor(connection: Connection, order: RequestOrder, replies: ReplyWriter, listener: SchedulerListener) {
    this.connection = connection
    this.order = order
    this.replies = replies
    this.listener = listener
  }

  /** The bytes that count against `maxPendingBytes`. */
  get pendingBytes(): number {
    return this.requestBytes + this.replies.batchBytes
  }

  get canStartNext(): boolean {
    return this.order.next !== undefined
  }

  get canReplyToNext(): boolean {
    return this.unreplied !== undefined
  }

  isInFlight(id: RequestId): boolean {
    return this.inFlight !== undefined && this.inFlight.has(id)
  }

  /** Starts a request, or queues it. With `skipQueue` it starts now, whatever else runs or waits. */
  submit(request: PendingRequest, skipQueue: boolean): void {
    const { meter, clock } = this.connection.route
    if (meter !== undefined) request.admittedAt = monotonicMillis(clock)
    this.pendingCalls++
    this.requestBytes += request.bytes
    this.streamBytes += memoryOfStream(request.method)
    if (request.batch !== undefined && request.id !== undefined) {
      request.batch.unanswered++
      request.batch.ids.push(request.id)
      this.addInFlight(request)
    }
    if (skipQueue || this.order.isClearFor(request.method)) return this.start(request)
    this.addInFlight(request)
    if (request.reparse !== undefined) request.params = request.meta = undefined
    this.order.add(request)
    this.recount()
  }

  /** Call it only if `canStartNext`. */
  startNext(): void {
    const request = this.order.next!
    this.order.remove(request)
    if (request.reparse !== undefined) ({ params: request.params, meta: request.meta } = request.reparse())
    this.start(request)
  }

  /** Call it only if `canReplyToNext`. */
  replyToNext(): void {
    const request = this.unreplied!.shift()!
    if (this.unreplied!.length === 0) this.unreplied = undefined
    // A stopped connection sends no replies, so encoding one would be wasted.
    const isStopped = this.connection.phase === "stopped"
    this.finishRunning(request, isStopped ? Exit.fail(errors.cancelled) : request.fiber!.pollUnsafe()!)
  }

  /** `timeoutRef` is given if the client cancels because it has timed out. */
  cancel(id: RequestId, timeoutRef?: string): void {
    const request = this.inFlight?.get(id)
    if (timeoutRef !== undefined) logGivenUp(this.connection, request, "timed out", timeoutRef)
    if (request === undefined || request.answered) return
    // A running call is answered only after its finalizers, because until then it still holds up the next request.
    if (request.fiber !== undefined) return interrupt(request)
    this.order.remove(request)
    this.skip(request, errors.cancelled)
  }

  /**
   * Cancels every request that has an id, because its HTTP client has left. The last goes first, so that none starts
   * because an earlier one has ended.
   */
  cancelAll(): void {
    const { connection } = this
    // Over HTTP there is no cancel to carry a ref, so a client that times out takes the connection's id for one.
    const awaited = [...(this.inFlight?.values() ?? [])].findLast(
      ({ method, answered }) => !answered && !method.mustBeAlone
    )
    if (awaited !== undefined) logGivenUp(connection, awaited, "left", connection.context.connectionId)
    for (const id of [...(this.inFlight?.keys() ?? [])].toReversed()) this.cancel(id)
  }

  /** Lets a stream call send this many more items. */
  grantCredit(id: RequestId, items: number): void {
    const request = this.inFlight?.get(id)
    if (request === undefined) return
    const { onCredit } = request
    request.credit += items
    request.onCredit = undefined
    onCredit?.()
  }

  /** Counts off one of the things that a batch waits for. After the last, the batch's replies are sent. */
  countDown(batch: Batch): void {
    if (--batch.unanswered > 0) return
    for (const id of batch.ids) this.removeInFlight(id)
    this.replies.sendBatch(batch)
    this.recount()
  }

  /** Answers the waiting requests with `error`, and lets no more be admitted. Running requests go on. */
  refuseWaiting(error: ErrorReply): void {
    if (this.connection.phase === "serving") this.connection.phase = "draining"
    for (let request; (request = this.order.first) !== undefined;) {
      this.order.remove(request)
      this.skip(request, error, "its connection ended while it waited for earlier calls")
    }
    while (this.canReplyToNext) this.replyToNext()
  }

  /** Refuses the waiting requests, then answers and interrupts the running ones. It does not wait for them to end. */
  abort(which: "all" | "streams"): void {
    this.refuseWaiting(errors.draining)
    for (const request of this.running ?? []) {
      if (which === "streams" && !request.method.isStream) continue
      this.answer(request, request.method.abortReply ?? errors.aborted)
      interrupt(request)
    }
  }

  /** Answers the running requests with `error`. Their work goes on. */
  answerRunning(error: ErrorReply): void {
    for (const request of this.running ?? []) this.answer(request, error)
  }

  /** Stops the connection, and ends every request without a reply. */
  stop(): void {
    this.connection.stop()
    this.abort("all")
  }

  /** Waits until no request is pending. Use it only once no more can be admitted, because the latch stays open. */
  awaitIdle(): Effect.Effect<void> {
    return this.pendingCalls === 0 ? Effect.void : (this.idle ??= Latch.makeUnsafe()).await
  }

  /** After the input has ended, gives pending requests a short time to be answered, if the channel can still send. */
  awaitLastReplies(): Effect.Effect<void> {
    if (this.pendingCalls === 0 || this.connection.channel.state !== "open") return Effect.void
    return Effect.asVoid(Effect.timeoutOption(this.awaitIdle(), REPLY_MILLIS))
  }

  private start(request: PendingRequest): void {
    const { connection } = this
    const { method, params = {} } = request
    if (connection.mustSignIn && method.name !== MethodName.hello) {
      return this.skip(request, errors.notSignedIn, "its connection had not signed in")
    }
    let work: Work
    try {
      work = connection.route.hasTracer ? startInSpan(request, connection) : method.start(params, connection, request)
    } catch (error) {
      work = Exit.die(error)
    }
    if (Exit.isExit(work)) return this.finish(request, work)
    const services = connection.services as Context.Context<unknown>
    const fiber = Effect.runForkWith(services)(withLogAnnotations(Effect.scoped(work), connection))
    const exit = fiber.pollUnsafe()
    if (exit !== undefined) return this.finish(request, exit)
    request.fiber = fiber
    // Parsed JSON takes much memory, and this request may run for long.
    request.params = request.meta = request.reparse = undefined
    this.addInFlight(request)
    ;(this.running ??= new Set()).add(request)
    this.order.countRunning(method, 1)
    this.recount()
    fiber.addObserver((exit) => {
      // Very many calls can end together, and encoding their results all at once would hold up every other client.
      const mayWait = method.replyMayWait && exit._tag === "Success" && connection.phase === "serving"
      if (mayWait) (this.unreplied ??= []).push(request)
      else this.finishRunning(request, exit)
      this.listener.onRequestEnded()
    })
    // The handler's first steps may have ended the connection.
    if (connection.phase === "stopped") interrupt(request)
  }

  private finishRunning(request: PendingRequest, exit: Exit.Exit<unknown, unknown>): void {
    if (this.running!.delete(request) && this.running!.size === 0) this.running = undefined
    this.order.countRunning(request.method, -1)
    this.finish(request, exit)
  }

  /** Ends a request whose work has ended. */
  private finish(request: PendingRequest, exit: Exit.Exit<unknown, unknown>): void {
    const outcome = this.replies.outcomeOf(request, exit, this.pendingBytes)
    const wasAborted = request.answered
    const isDelivered = !wasAborted && this.connection.phase !== "stopped"
    this.answer(request, outcome)
    request.method.afterReply?.(this.connection, isDelivered && typeof outcome === "string")
    this.release(request)
    request.onEnded?.(wasAborted)
  }

  /** Ends a request that never started. A notification gets no reply, so for one of those `reason` is logged. */
  private skip(request: PendingRequest, error: ErrorReply, reason?: string): void {
    if (request.id === undefined) this.connection.log("Warn", `A notification was dropped: ${reason}.`)
    this.answer(request, error)
    this.release(request)
  }

  private answer(request: PendingRequest, outcome: Outcome): void {
    const { id, batch } = request
    if (request.answered) return
    request.answered = true
    this.replies.reply(request, outcome)
    if (id === undefined) return
    if (batch === undefined) this.removeInFlight(id)
    else this.countDown(batch)
  }

  /** Stops counting a request against the connection's limits. */
  private release(request: PendingRequest): void {
    this.requestBytes -= request.bytes
    this.streamBytes -= memoryOfStream(request.method)
    if (--this.pendingCalls === 0) this.idle?.openUnsafe()
    if (this.heldBytes > 0) this.recount()
  }

  /** Tells the memory budget what the requests take. One that ends as soon as it starts is never counted. */
  private recount(): void {
    const bytes = memoryOfRequests(this.pendingCalls, this.pendingBytes) + this.streamBytes
    this.heldBytes = memory.pools.requests.resize(this.heldBytes, bytes)
  }

  private addInFlight(request: PendingRequest): void {
    if (request.id !== undefined) (this.inFlight ??= new Map()).set(request.id, request)
  }

  private removeInFlight(id: RequestId): void {
    if (this.inFlight?.delete(id) && this.inFlight.size === 0) this.inFlight = undefined
  }
}

const interrupt = (request: PendingRequest): void => {
  if (request.interrupted) return
  request.interrupted = true
  request.fiber?.interruptUnsafe()
}
