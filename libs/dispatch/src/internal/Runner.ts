// Starts a connection's requests in order, and answers each of them once.
import { Buffer } from "node:buffer"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "effect/Latch"
import type { Channel, MessageSink, RequestId } from "#rpc"
import { monotonicMillis } from "#runtime"
import type { SignInRefused } from "../errors.ts"
import type { BaseContext } from "../implementation.ts"
import { Account } from "./Account.ts"
import type { Batch } from "./Batch.ts"
import { Beat } from "./Beat.ts"
import { dropInput, interrupt, type Job } from "./Job.ts"
import type { Peer, Shared } from "./Method.ts"
import type { ActorLines } from "./methods/ActorLines.ts"
import { HELLO } from "./methods/hello.ts"
import type { Subscriptions } from "./methods/Subscriptions.ts"
import { annotated, measure, originOf, startTraced } from "./observe.ts"
import { type Outcome, outcomeOf, replyTo } from "./outcomes.ts"
import { aborted, cancelled, closing, draining, notSignedIn, type Refusal, replyDropped } from "./replies.ts"
import { RequestOrder } from "./RequestOrder.ts"
import type { Verified } from "./verify.ts"

// Shorter ones add up to little, since maxPendingCalls bounds their number.
const LONG_REPLY = 4096

export class Runner implements Peer {
  /** Each state is final but for those after it. */
  state: "serving" | "draining" | "stopped" = "serving"
  pendingCalls = 0
  pendingBytes = 0
  subscriptions: Subscriptions | undefined
  actorLines: ActorLines | undefined
  /** The length of the replies that were written since the session last set this to zero. */
  replied = 0
  account: Account | undefined
  /** The link, or from the first hello on its `Beat`. */
  outlet: MessageSink
  context: BaseContext
  /** What handlers run with. */
  services: Context.Context<never>
  private readonly link: Channel<unknown>
  private readonly shared: Shared
  private readonly listener: { onFinished(): void }
  private readonly order = new RequestOrder()
  // These exist only while there is work that did not finish at once.
  private byId: Map<RequestId, Job> | undefined
  private running: Set<Job> | undefined
  private idle: Latch.Latch | undefined

  constructor(shared: Shared, link: Channel<unknown>, context: BaseContext, listener: { onFinished(): void }) {
    this.shared = shared
    this.outlet = this.link = link
    this.context = context
    this.services = shared.services
    this.listener = listener
    if (!shared.signsIn && !shared.waitForCalls) this.order.split()
  }

  /** Starts the time to sign in, or that of the identity which the transport has verified. */
  requireSignIn(identity: Verified | SignInRefused | undefined): void {
    this.account = new Account(this.shared, this, identity)
    // Until sign-in there is one queue, so that nothing overtakes a hello that waits.
    if (!this.mustSignIn && !this.shared.waitForCalls) this.order.split()
  }

  get mustSignIn(): boolean {
    return this.account !== undefined && this.account.identity === undefined
  }

  get greeted(): boolean {
    return this.outlet !== this.link
  }

  greet(): void {
    if (!this.greeted) this.outlet = new Beat(this.link, this.shared.clock, this.shared.beatMillis)
  }

  stopWaitingForCalls(): void {
    this.order.split()
  }

  expel(code: number, reason: string): void {
    if (this.state === "stopped") return
    this.drain(closing)
    this.state = "stopped"
    this.link.end(code, reason)
    // The caller may be one of these jobs, or the hub on its way through connections, where no finalizer may run.
    queueMicrotask(() => {
      this.stop()
      this.listener.onFinished()
    })
  }

  inFlight(id: RequestId): boolean {
    return this.byId !== undefined && this.byId.has(id)
  }

  /** An `urgent` job starts now, whatever runs or waits. */
  submit(job: Job, urgent: boolean): void {
    if (this.shared.meter !== undefined) job.began = monotonicMillis(this.shared.clock)
    this.pendingCalls++
    this.pendingBytes += job.bytes
    if (job.batch !== undefined && job.id !== undefined) {
      job.batch.open++
      job.batch.ids.push(job.id)
      this.track(job)
    }
    if (urgent || this.order.isClearFor(job.method)) return this.start(job)
    this.track(job)
    if (job.recall !== undefined) dropInput(job)
    this.order.add(job)
  }

  get canStartNext(): boolean {
    return this.order.next !== undefined
  }

  startNext(): void {
    const job = this.order.next!
    this.order.remove(job)
    if (job.recall !== undefined) ({ params: job.params = {}, meta: job.meta } = job.recall())
    this.start(job)
  }

  cancel(id: RequestId): void {
    const job = this.byId?.get(id)
    if (job === undefined || job.answered) return
    // A running call is answered when its finalizers are done, as until then it holds up the next.
    if (job.fiber !== undefined) return interrupt(job)
    this.order.remove(job)
    this.answer(job, cancelled)
    this.release(job)
  }

  grant(id: RequestId, items: number): void {
    const job = this.byId?.get(id)
    if (job === undefined) return
    const { onCredit } = job
    job.credit += items
    job.onCredit = undefined
    onCredit?.()
  }

  drain(refusal: Refusal = draining): void {
    if (this.state === "serving") this.state = "draining"
    for (let job; (job = this.order.first) !== undefined;) {
      this.order.remove(job)
      // A notification gets no answer, so the log is the only place to say that it was dropped.
      if (job.id === undefined) this.shared.log("Warn", NEVER_STARTED, originOf(this.context))
      this.answer(job, refusal)
      this.release(job)
    }
  }

  abort(which: "all" | "endless"): void {
    this.drain()
    for (const job of this.running ?? []) {
      if (which === "endless" && !job.method.endless) continue
      this.answer(job, aborted)
      interrupt(job)
    }
  }

  /** Ends everything, and writes nothing more. */
  stop(): void {
    this.state = "stopped"
    this.subscriptions?.clear()
    this.account?.close()
    if (this.outlet instanceof Beat) this.outlet.stop()
    this.abort("all")
  }

  awaitIdle(): Effect.Effect<void> {
    return this.pendingCalls === 0 ? Effect.void : (this.idle ??= Latch.makeUnsafe()).await
  }

  send(reply: string, batch: Batch | undefined): void {
    if (batch !== undefined) {
      const bytes = Buffer.byteLength(reply) + 1
      batch.replies.push(reply)
      batch.replyBytes += bytes
      this.hold(batch, bytes)
    } else if (this.state !== "stopped") {
      this.replied += reply.length
      this.outlet.write(reply)
    }
  }

  hold(batch: Batch, bytes: number): void {
    batch.heldBytes += bytes
    this.pendingBytes += bytes
  }

  /** Counts off one of the things that a batch waits for. */
  advance(batch: Batch): void {
    if (--batch.open > 0) return
    for (const id of batch.ids) this.untrack(id)
    this.pendingBytes -= batch.heldBytes
    if (batch.replies.length > 0) this.send(`[${batch.replies.join(",")}]`, undefined)
  }

  private start(job: Job): void {
    if (this.mustSignIn && job.method.name !== HELLO) {
      if (job.id === undefined) this.shared.log("Warn", NOT_SIGNED_IN, originOf(this.context))
      this.answer(job, notSignedIn)
      return this.release(job)
    }
    let work: Effect.Effect<unknown, unknown, unknown>
    try {
      work = this.shared.traced ? startTraced(job, this) : job.method.start(job.params, this, job)
    } catch (error) {
      work = Exit.die(error)
    }
    if (Exit.isExit(work)) return this.finish(job, work)
    const fiber = Effect.runForkWith(this.services as Context.Context<unknown>)(annotated(Effect.scoped(work), this))
    const exit = fiber.pollUnsafe()
    if (exit !== undefined) return this.finish(job, exit)
    job.fiber = fiber
    job.recall = undefined
    dropInput(job)
    this.track(job)
    ;(this.running ??= new Set()).add(job)
    this.order.countRunning(job.method, 1)
    fiber.addObserver((exit) => {
      if (this.running!.delete(job) && this.running!.size === 0) this.running = undefined
      this.order.countRunning(job.method, -1)
      this.finish(job, exit)
      this.listener.onFinished()
    })
    // The handler's first steps may have ended the connection.
    if (this.state === "stopped") interrupt(job)
  }

  private finish(job: Job, exit: Exit.Exit<unknown, unknown>): void {
    let outcome = outcomeOf(this.shared, this, job, exit)
    if ((typeof outcome === "string" ? outcome : outcome.json).length > LONG_REPLY && this.mustDrop(job)) {
      outcome = replyDropped(this.shared.limits.maxUnreadReplyBytes)
    }
    const delivered = !job.answered && this.state !== "stopped"
    this.answer(job, outcome)
    job.method.settled?.(this, delivered && typeof outcome === "string")
    this.release(job)
  }

  // The session starts nothing while replies are unread, but that does not stop calls that are running already.
  private mustDrop({ id, method }: Job): boolean {
    const { maxPendingBytes, maxUnreadReplyBytes } = this.shared.limits
    // Events are queued too and do not count. A UTF-16 unit is at most three bytes.
    const queued = Math.min(3 * this.replied, this.outlet.queuedBytes)
    const heldByBatches = Math.max(0, this.pendingBytes - maxPendingBytes)
    return queued + heldByBatches > maxUnreadReplyBytes && id !== undefined && !method.anySize
  }

  private answer(job: Job, outcome: Outcome): void {
    const { id, batch } = job
    if (job.answered) return
    job.answered = true
    // A call whose client has left was given up on, and is no fault of the server's.
    measure(this.shared, job, this.state === "stopped" ? cancelled : outcome)
    if (id === undefined) return
    this.send(replyTo(this.shared, this, job, id, outcome), batch)
    if (batch === undefined) this.untrack(id)
    else this.advance(batch)
  }

  private release(job: Job): void {
    this.pendingBytes -= job.bytes
    if (--this.pendingCalls === 0) this.idle?.openUnsafe()
  }

  private track(job: Job): void {
    if (job.id !== undefined) (this.byId ??= new Map()).set(job.id, job)
  }

  private untrack(id: RequestId): void {
    if (this.byId?.delete(id) && this.byId.size === 0) this.byId = undefined
  }
}

const NEVER_STARTED = "A notification was dropped: its connection ended while it waited for earlier calls."
const NOT_SIGNED_IN = "A notification was dropped: its connection had not signed in."
