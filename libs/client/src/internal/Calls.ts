// Calls from their making to their end, across connections. Every one settles.
import type * as Clock from "effect/Clock"
import * as Result from "effect/Result"
import type { Call } from "weft"
import { ErrorCode } from "#rpc"
import { Timer } from "#runtime"
import { type ClientStopped, NotStarted, OutcomeUnknown } from "../errors.ts"
import type { Channel, Request } from "./Channel.ts"
import { decodeWith, detailsOf, type Failure, isConnectionLimit, isPassing, toError } from "./replies.ts"
import { type Queued, SendQueue } from "./SendQueue.ts"

/** Well within the ten minutes for which a server remembers what it has done. */
const RESEND_MILLIS = 5 * 60_000
const RETRY_MILLIS = 250

export interface Outgoing extends Pick<Request, "body" | "bytes" | "isCall"> {
  /** See `Queued.sequence`. */
  readonly sequence?: string
  readonly call: Pick<Call.Any, "output" | "error" | "idempotent">
  readonly timeoutMillis: number
  settle(result: Result.Result<unknown, unknown>): void
  /** Only a stream call has it. */
  item?(json: unknown): void
}

export class Pending implements Request, Queued {
  readonly body: string
  readonly bytes: number
  readonly order: number
  readonly isCall: boolean
  readonly sequence: string | undefined
  delay: { readonly all: boolean; readonly timer: Timer } | undefined = undefined
  /** Its id on the present connection, while it is in flight. */
  id: number | undefined = undefined
  /** When an attempt that may have run was first sent. */
  doubtSince = Infinity
  sentAt = 0
  /** The same two by the calendar, which goes on while a sleeping machine's timers stand still. */
  doubtDate = Infinity
  sentDate = 0
  /** For a stream call, it holds only while the call waits to be sent. */
  deadline = Infinity
  hasItems = false
  readonly outgoing: Outgoing
  readonly timer: Timer
  private readonly calls: Calls

  constructor(calls: Calls, outgoing: Outgoing, order: number, clock: Clock.Clock) {
    this.calls = calls
    this.outgoing = outgoing
    this.order = order
    this.body = outgoing.body
    this.bytes = outgoing.bytes
    this.isCall = outgoing.isCall ?? false
    this.sequence = outgoing.sequence
    this.timer = new Timer(clock, () => calls.expire(this))
  }

  answer(result: unknown, failure: Failure | undefined): void {
    this.calls.answer(this, result, failure)
  }

  endDelay(): void {
    this.delay?.timer.clear()
    this.delay = undefined
  }

  item(json: unknown): void {
    this.hasItems = true
    if (this.calls.has(this)) this.outgoing.item?.(json)
  }
}

export class Calls {
  private readonly all = new Set<Pending>()
  /** One queue for everything, or without `waitForCalls` one for calls and a second for the rest. */
  private readonly queues: ReadonlyArray<SendQueue<Pending>>
  private readonly clock: Clock.Clock
  private readonly pump: () => void
  private readonly whyOffline: () => string | undefined
  private channel: Channel | undefined = undefined
  private made = 0
  private turn = 0

  constructor(
    clock: Clock.Clock,
    { maxUnsent, waitForCalls }: { readonly maxUnsent: number; readonly waitForCalls: boolean },
    pump: () => void,
    whyOffline: () => string | undefined
  ) {
    this.whyOffline = whyOffline
    this.clock = clock
    this.queues = Array.from({ length: waitForCalls ? 1 : 2 }, () => new SendQueue(maxUnsent))
    this.pump = pump
  }

  has(pending: Pending): boolean {
    return this.all.has(pending)
  }

  add(outgoing: Outgoing): Pending | undefined {
    if (this.queueOf(outgoing).isFullFor(outgoing.sequence)) {
      outgoing.settle(Result.fail(new NotStarted({ reason: "queue full" })))
      return undefined
    }
    const pending = new Pending(this, outgoing, this.made++, this.clock)
    pending.timer.setAt((pending.deadline = pending.timer.now() + outgoing.timeoutMillis))
    this.all.add(pending)
    this.queueOf(pending).insert(pending)
    this.pump()
    return pending
  }

  /** Sends what there is room for. */
  flush(channel: Channel): void {
    this.channel = channel
    const { queues } = this
    // The queues take turns, so that neither uses up the server's rate.
    for (let turn = this.turn, idle = 0; idle < queues.length && this.channel === channel;) {
      const moved = this.sendNext(queues[turn], channel)
      turn = (turn + 1) % queues.length
      if (moved) this.turn = turn
      idle = moved ? 0 : idle + 1
    }
  }

  credit(pending: Pending, items: number): void {
    if (pending.id !== undefined) this.channel?.notify("rpc.credit", { id: pending.id, items })
  }

  /** The caller has lost interest. */
  cancel(pending: Pending): void {
    if (!this.all.delete(pending)) return
    const { id } = pending
    pending.id = undefined
    pending.timer.clear()
    pending.endDelay()
    if (id !== undefined) return this.channel?.notify("rpc.cancel", { id })
    // It may have held others back. They are not sent at once, since they may be about to end with it.
    if (this.queueOf(pending).remove(pending) && this.channel !== undefined) queueMicrotask(this.pump)
  }

  expire(pending: Pending): void {
    const mayHaveRun = pending.id !== undefined || pending.doubtSince !== Infinity
    if (mayHaveRun) return this.fail(pending, new OutcomeUnknown({ reason: "timeout" }))
    this.fail(pending, new NotStarted({ reason: "timeout", detail: this.whyOffline() }))
  }

  answer(pending: Pending, result: unknown, failure: Failure | undefined): void {
    if (!this.all.has(pending)) return
    pending.id = undefined
    const { call, item } = pending.outgoing
    if (failure === undefined) return this.settle(pending, item ? Result.void : decodeWith(call.output, result))
    if (failure.code === ErrorCode.Declared)
      return this.fail(pending, Result.merge(decodeWith(call.error, failure.data)))
    if (isPassing(failure) || (failure.code === ErrorCode.OutcomeUnknown && this.doubt(pending))) {
      this.delay(pending, failure)
      return this.requeue(pending)
    }
    const error = toError(failure)
    // A refusal of the second attempt says nothing of the first.
    const inDoubt = error._tag === "RequestRefused" && pending.doubtSince !== Infinity
    this.fail(pending, inDoubt ? new OutcomeUnknown({ reason: "disconnected" }) : error)
  }

  /** With `neverStarted`, the server has said that it began nothing that it left unanswered. */
  disconnect(neverStarted: boolean): void {
    this.channel = undefined
    const cut: Array<Pending> = []
    for (const pending of this.all) {
      pending.endDelay()
      if (pending.id === undefined) continue
      pending.id = undefined
      if ((neverStarted && !pending.hasItems) || this.doubt(pending)) this.requeue(pending)
      else cut.push(pending)
    }
    for (const pending of cut) this.fail(pending, new OutcomeUnknown({ reason: "disconnected" }))
  }

  stop(error: ClientStopped): void {
    const all = Array.from(this.all)
    this.disconnect(false)
    for (const pending of all) {
      this.fail(pending, pending.doubtSince === Infinity ? error : new OutcomeUnknown({ reason: "disconnected" }))
    }
  }

  private queueOf({ isCall }: Pick<Request, "isCall">): SendQueue<Pending> {
    return this.queues[isCall ? 0 : this.queues.length - 1]
  }

  /** Sends or fails the next request of a queue. False if there is none, or no room for it. */
  private sendNext(queue: SendQueue<Pending>, channel: Channel): boolean {
    const pending = queue.next()
    if (pending === undefined) return false
    const refusal = channel.refusal(pending)
    const date = this.clock.currentTimeMillisUnsafe()
    if (date >= pending.doubtDate + RESEND_MILLIS) this.expire(pending)
    else if (refusal !== undefined) this.answer(pending, undefined, refusal)
    else if (channel.hasRoom(pending)) {
      queue.remove(pending)
      pending.sentAt = pending.timer.now()
      pending.sentDate = date
      if (pending.outgoing.item !== undefined) pending.timer.clear()
      pending.id = channel.send(pending)
    } else return false
    return true
  }

  /** Has a request wait before it is sent again. The wait belongs to the request, so it ends if the request does. */
  private delay(pending: Pending, failure: Failure): void {
    const timer = new Timer(this.clock, () => {
      pending.endDelay()
      this.pump()
    })
    timer.setIn(detailsOf(failure).retryAfterMillis ?? RETRY_MILLIS)
    // A call is turned away only for the state of its connection, and what was made after it must start after it.
    pending.delay = { all: isConnectionLimit(failure) || (pending.isCall && isPassing(failure)), timer }
  }

  /** Notes that it may have run, and says whether it may be sent again all the same. */
  private doubt(pending: Pending): boolean {
    pending.doubtSince = Math.min(pending.doubtSince, pending.sentAt)
    pending.doubtDate = Math.min(pending.doubtDate, pending.sentDate)
    const inTime = pending.timer.now() < pending.doubtSince + RESEND_MILLIS
    return pending.outgoing.call.idempotent && !pending.hasItems && inTime
  }

  private requeue(pending: Pending): void {
    const { timer, outgoing } = pending
    // A stream may run for any time, so that time does not count against it.
    if (outgoing.item !== undefined) pending.deadline += timer.now() - pending.sentAt
    timer.setAt(Math.min(pending.deadline, pending.doubtSince + RESEND_MILLIS))
    this.queueOf(pending).insert(pending)
  }

  private fail(pending: Pending, error: unknown): void {
    this.settle(pending, Result.fail(error))
  }

  private settle(pending: Pending, result: Result.Result<unknown, unknown>): void {
    if (!this.all.has(pending)) return
    this.cancel(pending)
    pending.outgoing.settle(result)
  }
}
