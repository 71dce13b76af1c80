// A connection's loop: reads messages and starts waiting calls, for as long as there is room for their answers.
import { Buffer } from "node:buffer"
import * as Effect from "effect/Effect"
import { type Channel, type Message, REPLY_MILLIS } from "#rpc"
import { Timer } from "#runtime"
import type { Session } from "../Dispatcher.ts"
import type { SignInRefused } from "../errors.ts"
import type { BaseContext } from "../implementation.ts"
import { Gate } from "./Gate.ts"
import type { Shared } from "./Method.ts"
import { errorReply, notJson } from "./replies.ts"
import { Runner } from "./Runner.ts"
import { ConnectionServices, mergeServices } from "./services.ts"
import { Stall } from "./Stall.ts"
import type { Verified } from "./verify.ts"

// With too many calls pending, pausing serves a burst, but hides any cancel behind it. So reading pauses only while it
// has patience, which each tick lowers and each finished call raises. Without it, reading goes on and refuses the excess.
// Counting ticks, not time, keeps one stall of the event loop from making quick calls look slow.
const MAX_PATIENCE = 8
const TICK_MILLIS = 25

// Events and items can keep an outbox backed up for good, so that alone stops nothing: replies may add this much to it.
const REPLY_BUDGET = 1024 * 1024

// Nothing tells a stream that is about to end from one that never will, so at shutdown each gets this long.
const STREAM_DRAIN_MILLIS = 1000

// Parsed JSON is heavy, so of a larger message that has to wait we keep only how many requests it holds.
const HELD_BYTES = 64 * 1024
const outline = (value: unknown): unknown => (Array.isArray(value) ? value.fill(null) : null)

export class LiveSession<E> implements Session<E> {
  private readonly shared: Shared
  private readonly link: Channel<E>
  private readonly runner: Runner
  private readonly gate: Gate
  private readonly identity: Verified | SignInRefused | undefined
  private chunk: ReadonlyArray<Message> | undefined
  private index = 0
  /** The message at `index`, if it was parsed and then had to wait. */
  private held: { readonly value: unknown; readonly bytes: number } | undefined
  private resume: ((effect: Effect.Effect<void>) => void) | undefined
  private afterChunk: Effect.Effect<void> = Effect.void
  private patience = MAX_PATIENCE
  private tick: Timer | undefined
  private stall: Stall | undefined
  private pumping = false
  private awaitingRoom = false

  constructor(shared: Shared, link: Channel<E>, context: BaseContext, identity: Verified | SignInRefused | undefined) {
    this.identity = identity
    this.shared = shared
    this.link = link
    this.runner = new Runner(shared, link, context, this)
    this.gate = new Gate(shared, this.runner)
  }

  get run(): Effect.Effect<void, E> {
    return Effect.withFiber((fiber) => {
      const own = fiber.getRef(ConnectionServices)
      if (own !== undefined) this.runner.services = mergeServices(this.shared.services, own)
      if (this.shared.signsIn) this.runner.requireSignIn(this.identity)
      return this.serve()
    })
  }

  private serve(): Effect.Effect<void, E> {
    const reading = this.link.forEachRead((chunk) => this.read(chunk))
    const answered = Effect.matchEffect(reading, {
      onFailure: (error) => Effect.andThen(this.awaitAnswers(), Effect.fail(error)),
      onSuccess: () => this.awaitAnswers()
    })
    return Effect.onExit(answered, () => {
      this.resume = undefined
      this.dropChunk()
      this.endStall()
      this.runner.stop()
      return this.runner.awaitIdle()
    })
  }

  // The requests that came before the end of the input still get their answers, while the link can carry them.
  private awaitAnswers(): Effect.Effect<void> {
    if (this.runner.pendingCalls === 0 || this.link.state !== "open") return Effect.void
    return Effect.asVoid(Effect.timeoutOption(this.runner.awaitIdle(), REPLY_MILLIS))
  }

  get drain(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.runner.drain()
      this.pump()
      if (this.runner.pendingCalls === 0) return Effect.void
      return Effect.flatMap(Effect.timeoutOption(this.runner.awaitIdle(), STREAM_DRAIN_MILLIS), () => {
        this.runner.abort("endless")
        return this.runner.awaitIdle()
      })
    })
  }

  get abort(): Effect.Effect<void> {
    return Effect.sync(() => {
      this.runner.abort("all")
      this.pump()
    })
  }

  onFinished(): void {
    if (this.patience < MAX_PATIENCE) this.patience++
    this.pump()
  }

  private read(chunk: ReadonlyArray<Message>): Effect.Effect<void> {
    this.chunk = chunk
    this.index = 0
    this.pump()
    if (this.chunk === undefined) return this.afterChunk
    return Effect.callback((resume) => {
      if (this.chunk === undefined) resume(this.afterChunk)
      else this.resume = resume
    })
  }

  // Whatever a step sets off, such as a call that ends or a new chunk, is picked up by the loop that is already running.
  private pump(): void {
    if (this.pumping) return
    this.pumping = true
    const { runner } = this
    if (this.chunk !== undefined) this.gate.refill()
    try {
      while (this.chunk !== undefined || runner.canStartNext) {
        if (runner.state === "stopped") this.dropChunk()
        else if (!this.hasRoom()) return this.awaitRoom()
        else if (runner.canStartNext) {
          runner.startNext()
        } else if (!this.take(this.chunk![this.index])) return this.awaitTick()
        else if (this.chunk !== undefined && ++this.index === this.chunk.length) this.dropChunk()
      }
    } finally {
      this.pumping = false
      if (runner.pendingCalls === 0) this.patience = MAX_PATIENCE
      const { resume } = this
      if (resume !== undefined && this.chunk === undefined) {
        this.resume = undefined
        resume(this.afterChunk)
      }
    }
  }

  /** False if the message has to wait. */
  private take(message: Message): boolean {
    if (typeof message !== "string") {
      this.afterChunk = this.refuseBinary()
      this.dropChunk()
      return true
    }
    if (this.held !== undefined && this.held.bytes > HELD_BYTES) {
      if (this.patience > 0 && this.gate.isCrowded(this.held.value, this.held.bytes)) return false
      this.held = undefined
    }
    let value: unknown
    try {
      value = this.held === undefined ? JSON.parse(message) : this.held.value
    } catch {
      this.shared.meter?.refused(notJson.code)
      this.runner.send(errorReply(null, notJson), undefined)
      return true
    }
    const bytes = this.held?.bytes ?? Buffer.byteLength(message)
    if (this.patience > 0 && this.gate.isCrowded(value, bytes)) {
      this.held ??= { value: bytes > HELD_BYTES ? outline(value) : value, bytes }
      return false
    }
    this.held = undefined
    this.gate.admit(message, value, bytes)
    return true
  }

  // As after any other fault, what came before is answered first.
  private refuseBinary(): Effect.Effect<void> {
    return Effect.map(
      Effect.suspend(() => this.awaitAnswers()),
      () => {
        this.runner.stop()
        this.link.end(1003, "This route takes JSON-RPC as text, not binary.")
      }
    )
  }

  private dropChunk(): void {
    this.tick?.clear()
    this.chunk = this.held = this.tick = undefined
  }

  private hasRoom(): boolean {
    const { runner } = this
    if (!this.link.backedUp) runner.replied = 0
    else if (runner.replied > REPLY_BUDGET) return false
    if (this.stall !== undefined) this.endStall()
    return true
  }

  private endStall(): void {
    this.stall?.stop()
    this.stall = undefined
  }

  private awaitRoom(): void {
    this.stall ??= new Stall(this.link, this.shared.clock, (bytes) => {
      this.runner.replied = Math.max(0, this.runner.replied - bytes)
      if (this.hasRoom()) this.pump()
    })
    if (this.awaitingRoom) return
    this.awaitingRoom = true
    this.link.whenDrained(() => {
      this.awaitingRoom = false
      if (this.hasRoom()) this.pump()
      else if (this.stall !== undefined) this.awaitRoom()
    })
  }

  private awaitTick(): void {
    this.tick ??= new Timer(this.shared.clock, () => {
      if (this.patience > 0) this.patience--
      this.pump()
    })
    if (this.tick.at === Infinity) this.tick.setIn(TICK_MILLIS)
  }
}
