// All of a client's unsettled calls, stream calls, actor messages and history requests. It queues them, sends them when
// the connection has room, and sends them again when that is safe. Each one settles exactly once, unless cancelled.
import * as Result from "effect/Result"
import { type Failure, isPutOffByRoute } from "#rpc"
import { Timer, type TimerClock } from "#runtime"
import { type ClientStopped, NotStarted, OutcomeUnknown } from "../../errors.ts"
import type { Connection } from "../connection/Connection.ts"
import { decodeWith, toError } from "../decode.ts"
import { type CallHandler, type CallSpec, PendingCall } from "./PendingCall.ts"
import { SendQueue } from "./SendQueue.ts"

/**
 * How long a request that may have run can still be sent again. It is well within the ten minutes for which a server
 * remembers a `once` id.
 */
const RESEND_MILLIS = 5 * 60_000
/** The delay before a request is sent again, unless the server names one. */
const RETRY_MILLIS = 250

export class Calls implements CallHandler {
  readonly #unsettled = new Set<PendingCall>()
  /** One queue for everything. When `waitForCalls` is off, one for calls and a second for the rest. */
  readonly #queues: ReadonlyArray<SendQueue<PendingCall>>
  readonly #clock: TimerClock
  readonly #requestFlush: () => void
  readonly #whyOffline: () => string | undefined
  #connection: Connection | undefined = undefined
  #nextOrder = 0
  #nextQueue = 0

  /** `requestFlush` asks for `flush` to be called if there is a connection. `whyOffline` explains a timeout. */
  constructor(
    clock: TimerClock,
    maxUnsent: number,
    waitForCalls: boolean,
    requestFlush: () => void,
    whyOffline: () => string | undefined
  ) {
    this.#clock = clock
    this.#queues = Array.from({ length: waitForCalls ? 1 : 2 }, () => new SendQueue(maxUnsent))
    this.#requestFlush = requestFlush
    this.#whyOffline = whyOffline
  }

  /** How many requests are unsettled. */
  get size(): number {
    return this.#unsettled.size
  }

  /** Queues a request. If the queue is full, fails it at once and returns undefined. */
  add(spec: CallSpec, timeoutMillis: number): PendingCall | undefined {
    const queue = this.#queueOf(spec)
    if (queue.isFullFor(spec.sequence)) {
      spec.settle(Result.fail(new NotStarted({ reason: "queue full" })))
      return undefined
    }
    const pending = new PendingCall(spec, this.#nextOrder++, this.#clock, this)
    pending.timer.setAt((pending.deadline = pending.timer.now() + timeoutMillis))
    this.#unsettled.add(pending)
    queue.insert(pending)
    this.#requestFlush()
    return pending
  }

  /** Sends as many queued requests as the connection has room for. */
  flush(connection: Connection): void {
    this.#connection = connection
    const queues = this.#queues
    // The queues alternate, so that neither uses up the server's rate limit.
    for (let index = this.#nextQueue, idle = 0; idle < queues.length && this.#connection === connection;) {
      const progressed = this.#sendNext(queues[index], connection)
      index = (index + 1) % queues.length
      if (progressed) this.#nextQueue = index
      idle = progressed ? 0 : idle + 1
    }
  }

  /** Lets a stream call send this many more items. */
  credit(pending: PendingCall, items: number): void {
    if (pending.id !== undefined) this.#connection?.credit(pending.id, items)
  }

  /** Forgets a request without settling it. If it is in flight, the server is told to cancel it. */
  cancel(pending: PendingCall): void {
    if (pending.isOver) return
    this.#forget(pending)
    pending.observer?.onEnded(pending, () => {})
  }

  /** Returns the unsettled requests of a sequence, in the order in which they were made. */
  inSequence(sequence: string): Array<PendingCall> {
    return Array.from(this.#unsettled).filter((pending) => pending.sequence === sequence)
  }

  onDeadline(pending: PendingCall): void {
    const { id, mayHaveRun } = pending
    if (!mayHaveRun) return this.#fail(pending, new NotStarted({ reason: "timeout", detail: this.#whyOffline() }))
    pending.id = undefined
    const ref = id === undefined ? undefined : this.#connection?.giveUp(id)
    this.#fail(pending, new OutcomeUnknown({ reason: "timeout", ...(ref && { ref }) }))
  }

  onReply(pending: PendingCall, result: unknown, failure: Failure | undefined): void {
    if (pending.isOver) return
    pending.id = undefined
    pending.isCommitted = failure === undefined
    const { call, onItem } = pending.spec
    if (failure === undefined) return this.#settle(pending, onItem ? Result.void : decodeWith(call.output, result))
    const { kind } = failure
    if (kind === "declared") return this.#fail(pending, Result.merge(decodeWith(call.error, failure.data)))
    // The user is better served by the route's reason now than by a timeout later.
    if (isPutOffByRoute(failure) && pending.timer.now() + (failure.retryAfterMillis ?? 0) >= pending.deadline) {
      return this.onReply(pending, undefined, { ...failure, kind: "refused", reason: "over limit" })
    }
    // A stream that has had items would repeat them, whatever the server says.
    if (
      (kind === "never started" && !pending.hasItems) ||
      (kind === "outcome unknown" && this.#noteMayHaveRun(pending))
    ) {
      this.#delay(pending, failure)
      return this.#requeue(pending)
    }
    // If an earlier attempt may have run, the refusal of this one does not prove that the request had no effect.
    const isUnknown = kind === "refused" && pending.isInDoubt
    this.#fail(pending, isUnknown ? new OutcomeUnknown({ reason: "disconnected" }) : toError(failure))
  }

  /**
   * Handles the loss of the connection. Each request in flight is queued again if that is safe, and fails otherwise.
   * `neverStarted` means that the server has said that it started none of the requests that it left unanswered.
   */
  disconnect(neverStarted: boolean): void {
    this.#connection = undefined
    const cutOff: Array<PendingCall> = []
    for (const pending of this.#unsettled) {
      pending.endDelay()
      if (pending.id === undefined) continue
      pending.id = undefined
      if ((neverStarted && !pending.hasItems) || this.#noteMayHaveRun(pending)) this.#requeue(pending)
      else cutOff.push(pending)
    }
    for (const pending of cutOff) this.#fail(pending, new OutcomeUnknown({ reason: "disconnected" }))
  }

  /** Fails every request, because the client has stopped connecting. */
  stop(error: ClientStopped): void {
    const all = Array.from(this.#unsettled)
    this.disconnect(false)
    for (const pending of all) {
      this.#fail(pending, pending.isInDoubt ? new OutcomeUnknown({ reason: "disconnected" }) : error)
    }
  }

  #queueOf({ isCall }: Pick<CallSpec, "isCall">): SendQueue<PendingCall> {
    return this.#queues[isCall ? 0 : this.#queues.length - 1]
  }

  /** Sends or fails the next request of a queue. Returns false if there is none, or no room for it. */
  #sendNext(queue: SendQueue<PendingCall>, connection: Connection): boolean {
    const pending = queue.next(connection.busyActors)
    if (pending === undefined) return false
    const tooLarge = connection.checkSize?.(pending.body)
    const date = this.#clock.currentTimeMillisUnsafe()
    if (date >= pending.mayHaveRunDate + RESEND_MILLIS) this.onDeadline(pending)
    else if (tooLarge !== undefined) this.onReply(pending, undefined, tooLarge)
    else if (connection.hasRoom(pending.body.bytes, pending)) {
      queue.remove(pending)
      pending.sentAt = pending.timer.now()
      pending.sentDate = date
      if (pending.spec.onItem !== undefined) pending.timer.clear()
      pending.id = connection.send(pending)
    } else return false
    return true
  }

  /** Makes a request wait before it is sent again. The delay belongs to the request, so it ends if the request does. */
  #delay(pending: PendingCall, failure: Failure): void {
    const timer = new Timer(this.#clock, () => {
      pending.endDelay()
      this.#requestFlush()
    })
    timer.setIn(failure.retryAfterMillis ?? RETRY_MILLIS)
    // Requests that were made after a call must start after it, so a delayed call blocks them all.
    const blocksAll = failure.isConnectionLimit || (pending.isCall && failure.kind === "never started")
    pending.delay = { blocksAll, timer }
  }

  /** Records that the latest attempt may have run. Returns whether the request is still safe to send again. */
  #noteMayHaveRun(pending: PendingCall): boolean {
    pending.mayHaveRunAt = Math.min(pending.mayHaveRunAt, pending.sentAt)
    pending.mayHaveRunDate = Math.min(pending.mayHaveRunDate, pending.sentDate)
    const inTime = pending.timer.now() < pending.mayHaveRunAt + RESEND_MILLIS
    return pending.spec.call.idempotent && !pending.hasItems && inTime
  }

  #requeue(pending: PendingCall): void {
    const { timer, spec } = pending
    // A stream call may run for any length of time, so the time that it spent in flight does not count.
    if (spec.onItem !== undefined) pending.deadline += timer.now() - pending.sentAt
    timer.setAt(Math.min(pending.deadline, pending.mayHaveRunAt + RESEND_MILLIS))
    this.#queueOf(pending).insert(pending)
    pending.observer?.onRequeued(pending)
  }

  #forget(pending: PendingCall): void {
    this.#unsettled.delete(pending)
    pending.isOver = true
    const { id } = pending
    pending.id = undefined
    pending.timer.clear()
    pending.endDelay()
    if (id !== undefined) return this.#connection?.cancel(id)
    // It may have blocked other requests. They are sent in a microtask, since they may be about to be cancelled too.
    if (this.#queueOf(pending).remove(pending) && this.#connection !== undefined) queueMicrotask(this.#requestFlush)
  }

  #fail(pending: PendingCall, error: unknown): void {
    this.#settle(pending, Result.fail(error))
  }

  #settle(pending: PendingCall, result: Result.Result<unknown, unknown>): void {
    if (pending.isOver) return
    this.#forget(pending)
    if (pending.observer === undefined) pending.spec.settle(result)
    else pending.observer.onEnded(pending, () => pending.spec.settle(result))
  }
}
