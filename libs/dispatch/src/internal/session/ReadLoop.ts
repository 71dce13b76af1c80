// Drives a connection: parses its messages and starts its waiting requests. It applies backpressure by pausing, which
// it does while the client has too many replies unread, and briefly while too many of its requests are pending.
import { Buffer } from "node:buffer"
import * as Effect from "effect/Effect"
import { errors, type Message, parseRequests } from "#rpc"
import { Timer } from "#runtime"
import type { Connection } from "../Connection.ts"
import { type DrainMonitor, makeDrainMonitor } from "../replies/DrainMonitor.ts"
import type { ReplyWriter } from "../replies/ReplyWriter.ts"
import type { RequestScheduler } from "../scheduling/RequestScheduler.ts"
import type { Admission } from "./Admission.ts"

// When too many requests are pending, a pause lets a burst be served instead of refused. But it also hides any cancel
// that comes later, so pauses have a budget. Each tick of a pause spends one, and each request that ends earns one
// back. With none left, reading goes on and the excess is refused. The budget counts ticks and not time, so that one
// stall of the event loop does not make quick calls look slow.
const MAX_PAUSE_TICKS = 8
const TICK_MILLIS = 25

// Parsed JSON takes much memory. A larger message than this is not kept parsed during a pause, but is parsed again.
const MAX_PARSED_BYTES = 64 * 1024

/** Discards the content of a parsed message, but keeps the number of its requests, which admission looks at. */
const withoutContent = (value: unknown): unknown => (Array.isArray(value) ? value.fill(null) : null)

export class ReadLoop {
  private readonly connection: Connection
  private readonly admission: Admission
  private readonly scheduler: RequestScheduler
  private readonly replies: ReplyWriter
  /** The messages of the current read, until all have been taken. `index` is that of the next one. */
  private messages: ReadonlyArray<Message> | undefined
  private index = 0
  /** The message at `index`, if it was parsed and then had to wait. */
  private paused: { readonly value: unknown; readonly bytes: number } | undefined
  /** Lets the channel deliver its next read. It is set while the channel waits for that. */
  private resume: ((effect: Effect.Effect<void>) => void) | undefined
  /** What the channel runs once the current read has been taken. */
  private afterRead: Effect.Effect<void> = Effect.void
  private pauseTicksLeft = MAX_PAUSE_TICKS
  private pauseTimer: Timer | undefined
  private drainMonitor: DrainMonitor | undefined
  private advancing = false

  constructor(connection: Connection, admission: Admission, scheduler: RequestScheduler, replies: ReplyWriter) {
    this.connection = connection
    this.admission = admission
    this.scheduler = scheduler
    this.replies = replies
  }

  /** Takes the messages of one read. The effect ends when all have been taken, and until then nothing more is read. */
  read(messages: ReadonlyArray<Message>): Effect.Effect<void> {
    this.messages = messages
    this.index = 0
    this.advance()
    if (this.messages === undefined) return this.afterRead
    return Effect.callback((resume) => {
      if (this.messages === undefined) resume(this.afterRead)
      else this.resume = resume
    })
  }

  onRequestEnded(): void {
    if (this.pauseTicksLeft < MAX_PAUSE_TICKS) this.pauseTicksLeft++
    this.advance()
  }

  /** Starts waiting requests and takes messages, until there are none or it has to pause. */
  advance(): void {
    // A step can cause another call of this method, as when a request ends. The running loop will see that change.
    if (this.advancing) return
    this.advancing = true
    const { scheduler } = this
    if (this.messages !== undefined) this.admission.refillRateLimit()
    try {
      while (this.messages !== undefined || scheduler.canStartNext) {
        if (this.connection.phase === "stopped") this.endRead()
        else if (!this.hasRoom()) return this.awaitRoom()
        else if (scheduler.canStartNext) scheduler.startNext()
        else if (typeof this.messages![this.index] !== "string") this.refuseBinary()
        else if (!this.take(this.messages![this.index] as string)) return this.awaitTick()
        else if (this.messages !== undefined && ++this.index === this.messages.length) this.endRead()
      }
    } finally {
      this.advancing = false
      if (scheduler.pendingCalls === 0) this.pauseTicksLeft = MAX_PAUSE_TICKS
      const { resume } = this
      if (resume !== undefined && this.messages === undefined) {
        this.resume = undefined
        resume(this.afterRead)
      }
    }
  }

  /** Discards the messages that have not been taken, and clears the timers. */
  stop(): void {
    this.resume = undefined
    this.endRead()
    this.drainMonitor?.stop()
  }

  /** Parses a message and hands it to admission. Returns false if the message has to wait. */
  private take(message: string): boolean {
    if (this.paused !== undefined && this.paused.bytes > MAX_PARSED_BYTES) {
      if (this.shouldPause(this.paused.value, this.paused.bytes)) return false
      this.paused = undefined
    }
    const value = this.paused === undefined ? parseRequests(message) : this.paused.value
    const bytes = this.paused?.bytes ?? Buffer.byteLength(message)
    if (value !== undefined && this.shouldPause(value, bytes)) {
      this.paused ??= { value: bytes > MAX_PARSED_BYTES ? withoutContent(value) : value, bytes }
      return false
    }
    this.paused = undefined
    if (value === undefined) this.replies.refuse(null, errors.notJson)
    else this.admission.admit(message, value, bytes)
    return true
  }

  private shouldPause(value: unknown, bytes: number): boolean {
    return this.pauseTicksLeft > 0 && this.admission.isTooBusyFor(value, bytes)
  }

  /** Closes the connection. As after any other protocol error, the earlier requests get their replies first. */
  private refuseBinary(): void {
    const lastReplies = Effect.suspend(() => this.scheduler.awaitLastReplies())
    this.afterRead = Effect.map(lastReplies, () => {
      this.scheduler.stop()
      this.connection.channel.end(1003, "This route takes JSON-RPC as text, not binary.")
    })
    this.endRead()
  }

  private endRead(): void {
    this.pauseTimer?.clear()
    this.messages = this.paused = this.pauseTimer = undefined
  }

  /** Whether there is room for more replies. If there is, the wait for room is over. */
  private hasRoom(): boolean {
    const hasRoom = this.replies.hasRoom()
    if (hasRoom) this.drainMonitor?.stop()
    return hasRoom
  }

  private awaitRoom(): void {
    this.drainMonitor ??= makeDrainMonitor(this.connection.channel, this.connection.route.clock, (bytes) => {
      this.replies.markRead(bytes)
      if (this.hasRoom()) this.advance()
    })
    this.drainMonitor.start()
  }

  private awaitTick(): void {
    this.pauseTimer ??= new Timer(this.connection.route.clock, () => {
      if (this.pauseTicksLeft > 0) this.pauseTicksLeft--
      this.advance()
    })
    if (this.pauseTimer.at === Infinity) this.pauseTimer.setIn(TICK_MILLIS)
  }
}
