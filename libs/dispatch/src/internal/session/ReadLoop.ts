// Drives a connection: parses its messages, starts its waiting requests and has their replies written. It does so in
// turns, which `Cpu` shares out among all connections. It also applies backpressure by pausing, which it does while the
// client has too many replies unread, and briefly while too many of its requests are pending.
import { Buffer } from "node:buffer"
import * as Effect from "effect/Effect"
import { errors, type Message, parseRequests } from "#rpc"
import { isHeapTight, MESSAGE_WEIGHT, monotonicMillis, Timer, type Turn, UNKNOWN_WEIGHT } from "#runtime"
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
  /** The weight of the messages from `index` on. */
  private unreadWeight = 0
  /** The weight to expect of the next turn, going by the last. */
  private expectedWeight = UNKNOWN_WEIGHT
  /** Set while the message at `index` waits for a turn in a heavier lane: the weight that its method adds. */
  private methodWeight = 0
  private isQueued = false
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
    this.index = this.unreadWeight = 0
    for (const message of messages) this.unreadWeight += MESSAGE_WEIGHT + message.length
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

  /** Does the work that is ready, now or when the connection's turn comes. */
  advance(): void {
    // A step can cause another call of this method, as when a request ends. The running loop will see that change.
    if (this.advancing) return
    const { connection, scheduler } = this
    if (scheduler.pendingCalls === 0) this.pauseTicksLeft = MAX_PAUSE_TICKS
    if (!this.hasWork) return
    // A connection that is closing only refuses requests, and must do so before it has closed.
    if (connection.phase !== "serving") return this.work(undefined)
    const turn = this.isQueued ? undefined : connection.route.cpu.tryTurn(this.weight)
    if (turn !== undefined) return this.work(turn)
    this.queueTurn()
    // The memory budget cannot count results that wait, as their size is not known until they are encoded. So when the
    // heap is filling up, they are sent without waiting for the turn.
    while (scheduler.canReplyToNext && isHeapTight()) scheduler.replyToNext()
  }

  /** Discards the messages that have not been taken, and clears the timers. Stop the connection first. */
  stop(): void {
    this.resume = undefined
    // The rest of a batch is refused, which releases what the batch holds. A running loop does that by itself.
    while (!this.advancing && this.admission.admitNextInBatch !== undefined) this.admission.admitNextInBatch()
    this.endRead()
    this.drainMonitor?.stop()
  }

  private get hasWork(): boolean {
    const { scheduler } = this
    if (this.messages !== undefined || this.admission.admitNextInBatch !== undefined) return true
    return scheduler.canStartNext || scheduler.canReplyToNext
  }

  /** How heavy the work that is ready looks. Requests that wait as text have to be parsed again. */
  private get weight(): number {
    const { scheduler } = this
    const waiting = scheduler.canStartNext ? scheduler.pendingBytes : 0
    return Math.max(this.expectedWeight, this.unreadWeight + this.methodWeight + waiting)
  }

  private queueTurn(): void {
    if (this.isQueued) return
    this.isQueued = true
    // A batch stays parsed until all of it has been admitted, so a large one must not wait behind others like it.
    const goesFirst = this.admission.admitNextInBatch !== undefined && this.current.length > MAX_PARSED_BYTES
    const take = (turn: Turn): void => {
      this.isQueued = false
      this.work(turn)
    }
    this.connection.route.cpu.queueTurn(this.weight, take, goesFirst)
  }

  /** Takes steps until there are none, it has to pause, or the turn is over. */
  private work(turn: Turn | undefined): void {
    const { connection, scheduler, replies, admission } = this
    let isCutShort = false
    let steps = 0
    admission.lastMethod = undefined
    this.advancing = true
    try {
      if (this.messages !== undefined) {
        admission.refillRateLimit(turn?.beganAt ?? monotonicMillis(connection.route.clock))
      }
      while (this.hasWork) {
        const isOver = turn !== undefined && (turn.isOver || !turn.suits(this.methodWeight))
        isCutShort = isOver && connection.phase === "serving"
        const { unreadWeight } = this
        if (isCutShort || !this.step(turn)) break
        steps++
        turn?.add(Math.max(MESSAGE_WEIGHT, unreadWeight - this.unreadWeight) + replies.takeEncodedLength())
      }
    } finally {
      this.advancing = false
      if (turn !== undefined) this.endTurn(turn, steps)
      if (isCutShort) this.queueTurn()
      if (scheduler.pendingCalls === 0) this.pauseTicksLeft = MAX_PAUSE_TICKS
      const { resume } = this
      if (resume !== undefined && this.messages === undefined) {
        this.resume = undefined
        resume(this.afterRead)
      }
      connection.channel.exchange?.onChange?.()
    }
  }

  private endTurn(turn: Turn, steps: number): void {
    this.expectedWeight = turn.end(this.expectedWeight)
    // A turn ends soon after a slow request, so the last request is the likely cause of a slow turn.
    const { lastMethod } = this.admission
    if (lastMethod !== undefined) this.connection.route.methodCosts.record(lastMethod, turn.surplus / steps)
  }

  /** Does the most urgent piece of work. Returns false if it has to pause instead. */
  private step(turn: Turn | undefined): boolean {
    const { scheduler, admission } = this
    if (scheduler.canReplyToNext) scheduler.replyToNext()
    else if (admission.admitNextInBatch !== undefined) {
      admission.admitNextInBatch()
      this.passIfAdmitted()
    } else if (this.connection.phase === "stopped") this.endRead()
    else if (!this.hasRoom()) return this.awaitRoom()
    else if (scheduler.canStartNext) scheduler.startNext()
    else if (typeof this.current !== "string") this.refuseBinary()
    else return this.take(this.current, turn)
    return true
  }

  private get current(): Message {
    return this.messages![this.index]
  }

  /** Moves on to the next message, unless this one is a batch with requests left. */
  private passIfAdmitted(): void {
    if (this.messages === undefined || this.admission.admitNextInBatch !== undefined) return
    this.unreadWeight -= MESSAGE_WEIGHT + this.current.length
    if (++this.index === this.messages.length) this.endRead()
  }

  /** Parses a message and hands it to admission, unless it is too heavy for this turn. Returns false if it has to pause. */
  private take(message: string, turn: Turn | undefined): boolean {
    const { connection } = this
    if (this.paused !== undefined && this.paused.bytes > MAX_PARSED_BYTES) {
      if (this.shouldPause(this.paused.value, this.paused.bytes)) return this.awaitTick()
      this.paused = undefined
    }
    const value = this.paused === undefined ? parseRequests(message) : this.paused.value
    const bytes = this.paused?.bytes ?? Buffer.byteLength(message)
    if (value !== undefined && this.shouldPause(value, bytes)) {
      this.paused ??= { value: bytes > MAX_PARSED_BYTES ? withoutContent(value) : value, bytes }
      return this.awaitTick()
    }
    this.paused = undefined
    // A message changes lanes only once, so that it cannot be put off for ever.
    const methodWeight = this.methodWeight > 0 ? 0 : connection.route.methodCosts.weightOf(value)
    const mustChangeLanes = turn !== undefined && !turn.suits(methodWeight) && connection.phase === "serving"
    this.methodWeight = mustChangeLanes ? methodWeight : 0
    if (mustChangeLanes) return true
    if (value === undefined) this.replies.refuse(null, errors.notJson)
    else this.admission.admit(message, value, bytes)
    this.passIfAdmitted()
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
    this.unreadWeight = this.methodWeight = 0
  }

  /** Whether there is room for more replies. If there is, the wait for room is over. */
  private hasRoom(): boolean {
    const hasRoom = this.replies.hasRoom()
    if (hasRoom) this.drainMonitor?.stop()
    return hasRoom
  }

  private awaitRoom(): false {
    this.drainMonitor ??= makeDrainMonitor(this.connection.channel, this.connection.route.clock, (bytes) => {
      this.replies.markRead(bytes)
      if (this.hasRoom()) this.advance()
    })
    this.drainMonitor.start()
    return false
  }

  private awaitTick(): false {
    this.pauseTimer ??= new Timer(this.connection.route.clock, () => {
      if (this.pauseTicksLeft > 0) this.pauseTicksLeft--
      this.advance()
    })
    if (this.pauseTimer.at === Infinity) this.pauseTimer.setIn(TICK_MILLIS)
    return false
  }
}
