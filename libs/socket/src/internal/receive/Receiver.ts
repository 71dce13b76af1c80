// The receiving half of a connection. It runs the protocol engine over incoming bytes and puts the results in the
// inbox. When the inbox is full it pauses the socket, so a slow handler slows the peer down.
import { Opcode } from "weft/protocol"
import { type Chunk, copyOf, type Engine, type InputListener } from "#protocol"
import { type Cpu, memory, MemoryLevel } from "#runtime"
import { ConnectionLost } from "../../errors.ts"
import type { Deadlines } from "../Deadlines.ts"
import type { Outcome, Status } from "../status.ts"
import { BackgroundInflater } from "./BackgroundInflater.ts"
import { addBallast } from "./ballast.ts"
import type { InboxReader } from "./InboxReader.ts"
import { waitForMemory } from "./memoryWaiters.ts"

/** A smaller read holds few messages, so it is handled at once, which saves reading the clock. */
const MIN_TURN_BYTES = 1024
/** On a connection that compresses, a byte that is read counts as this many, since it may inflate to far more. */
const COMPRESSED_BYTE_WEIGHT = 8
/** When the inflater has more output ready, taking it waits for a turn as a read of this many bytes does. */
const INFLATION_STEP_BYTES = 4096

/** What a `Receiver` reads from its connection and reports to it. */
export interface ReceiverContext extends Status {
  /** Only a server's connections take turns. */
  readonly cpu: Cpu | undefined
  readonly deadlines: Pick<Deadlines, "readingPaused" | "readingResumed">
  trace(direction: "in", chunk: Chunk): void
  /** Calls the user's `onPing` or `onPong`. Returns whether a ping should be answered. */
  callControlHook(chunk: Chunk): boolean
  /** The engine has reached a close frame, a broken rule, or the end of the bytes. */
  onInputEnded(outcome: Outcome): void
}

export class Receiver implements InputListener {
  /** Whether the socket is paused. */
  isPaused = false
  readonly reader: InboxReader
  readonly inflation: BackgroundInflater | undefined
  private readonly engine: Engine
  private readonly context: ReceiverContext
  /** Guards `read` against being entered again by the handler that it runs. */
  private isReading = false
  /** Whether the bytes that have been read wait for a turn. */
  private isQueued = false
  /** Whether `read` must go round again. A handler can cause new input while it runs, by pushing to its own stream. */
  private mayHaveMore = false
  /** Whether messages are thrown away, so that we reach the peer's close frame with nobody taking them. */
  private isDiscarding = false
  /** Set by `discardOnceFull`. */
  private discardsOnceFull = false
  /** How many bytes the inbox held when it was last full, for the error that reports skipped messages. */
  private bytesWhenFull = 0
  /** What the memory budget has been told that the input takes. */
  private heldBytes = 0

  constructor(engine: Engine, reader: InboxReader, context: ReceiverContext) {
    this.engine = engine
    this.reader = reader
    this.context = context
    const { inflater } = engine
    this.inflation =
      inflater && new BackgroundInflater(inflater, reader.inbox, () => this.readInTurn(INFLATION_STEP_BYTES))
  }

  /** The memory of a message whose end has not arrived, unless whole messages wait ahead of it. */
  get partialBytes(): number {
    const { inbox } = this.reader
    return inbox.messages > 0 ? 0 : inbox.bytes + inbox.joinedBytes + (this.inflation?.heldBytes ?? 0)
  }

  /** Takes the bytes of one read from the socket. */
  receive(bytes: Buffer): void {
    const { context, engine } = this
    const { inbox } = this.reader
    // We may free a buffer only if the socket will not use it again.
    if (inbox.unit === "chunk" && context.settings.options.lendChunks && context.socket.releasesBuffers) {
      inbox.lend(bytes)
    } else {
      inbox.stopLending()
      // Text needs no ballast, because its strings fill the heap by themselves.
      if (!engine.reader.wasText) addBallast(bytes.length)
    }
    engine.reader.push(bytes)
    this.readInTurn(bytes.length)
  }

  /** Like `receive`, for the first `length` bytes of a buffer that is valid only during this call. */
  receiveLent(buffer: Buffer, length: number): void {
    const { reader } = this.engine
    const { inbox } = this.reader
    // A handler of frames or chunks keeps views of everything, so borrowing would save no copy.
    if (inbox.unit !== "message") return this.receive(copyOf(buffer, 0, length))
    inbox.stopLending()
    if (!reader.wasText) addBallast(length)
    reader.borrow(buffer, length)
    try {
      this.readInTurn(length)
    } finally {
      reader.giveBack()
    }
  }

  /** Moves input into the inbox and on to the handler while there is room, then pauses or resumes the socket. */
  read(): void {
    this.mayHaveMore = true
    if (this.isReading) return
    const { context } = this
    this.isReading = true
    while (this.mayHaveMore && this.canContinue()) {
      this.mayHaveMore = this.fillInbox()
      this.reader.deliver()
    }
    this.isReading = false
    this.recount()
    if (context.outcome === undefined && (!this.canContinue() || this.inflation?.isBusy)) {
      if (!this.isPaused) context.socket.pause()
      this.isPaused = true
      context.deadlines.readingPaused(this.isFull)
      // Only the handler can make room in an inbox that is at its limits. Polling would keep restarting `stallTimeout`.
      if (this.lacksMemory && !this.isAtLimits) waitForMemory(this)
    } else if (this.isPaused) {
      this.isPaused = false
      context.deadlines.readingResumed()
      context.socket.resume()
    }
  }

  /** Tells the memory budget what the input takes. */
  recount(): void {
    const bytes = this.unhandledBytes + this.reader.inbox.joinedBytes + (this.inflation?.heldBytes ?? 0)
    if (bytes === 0 && this.heldBytes === 0) return
    this.heldBytes = memory.pools.buffers.resize(this.heldBytes, this.context.state === "closed" ? 0 : bytes)
  }

  /** Frees the message whose end has not arrived. The connection must have its outcome, so that no more is read. */
  dropPartial(): void {
    this.reader.inbox.dropPartial()
    this.inflation?.stop()
    this.recount()
  }

  /** Throws away unread and future messages. For when nobody will read again. */
  discardInput(): void {
    this.isDiscarding = true
    this.reader.inbox.clear()
    this.read()
  }

  /**
   * From now on, a full inbox makes us skip messages instead of pausing. For when the user waits for the peer's close
   * frame, which would otherwise be stuck behind messages that nobody may take.
   */
  discardOnceFull(): void {
    this.discardsOnceFull = true
    this.read()
  }

  /** Called when the socket is gone. The bytes already read may hold more messages, and even a close frame. */
  finish(): void {
    this.fillInbox()
    this.inflation?.stop()
    this.recount()
  }

  // The next four methods are called by the engine.

  onMessage(message: string | Buffer): void {
    this.countMessage()
    this.store(message)
  }

  onData(chunk: Chunk): void {
    if (chunk.endsMessage) this.countMessage()
    this.context.trace("in", chunk)
    this.store(chunk)
  }

  onControl(chunk: Chunk): boolean {
    const { context, reader } = this
    // Let the handler run first, so that its replies to earlier messages go out before a pong.
    reader.deliver()
    context.trace("in", chunk)
    // Pings and pongs are kept only for a reader of frames or chunks. An extension's control frame is always kept,
    // because it may arrive with the handshake, before the handler has asked for frames.
    if (chunk.opcode !== Opcode.ping && chunk.opcode !== Opcode.pong) this.store(chunk)
    else if (reader.inbox.unit !== "message" && !this.isDiscarding) this.store(chunk)
    return context.callControlHook(chunk)
  }

  skipCompressed(chunk: Chunk): boolean {
    if (!this.isDiscarding) return false
    if (chunk.endsMessage) this.countMessage()
    this.store(chunk)
    return true
  }

  /** Like `read`, after this many bytes have arrived. While others have the thread, the socket pauses. */
  private readInTurn(bytes: number): void {
    const { cpu } = this.context
    const weight = this.inflation === undefined ? bytes : COMPRESSED_BYTE_WEIGHT * bytes
    if (weight < MIN_TURN_BYTES || cpu === undefined || this.isQueued) return this.read()
    this.isQueued = true
    cpu.runInTurn(weight, () => {
      this.isQueued = false
      this.read()
    })
    // If the turn has to wait, this reads nothing and pauses the socket.
    if (this.isQueued) this.read()
  }

  /** Adds an item to the inbox, unless messages are being thrown away. */
  private store(item: string | Buffer | Chunk): void {
    const { reader } = this
    if (!this.isDiscarding) reader.inbox.push(item, !reader.isWaiting)
    else if (this.discardsOnceFull) reader.inbox.bytesAtSkip = this.bytesWhenFull
  }

  private countMessage(): void {
    const { meter } = this.context.settings
    if (meter !== undefined) meter.messagesIn++
  }

  /** The limits do not apply once the socket is gone or messages are thrown away, as the inbox can then grow no further. */
  private get isFull(): boolean {
    if (!this.isAtLimits && !this.lacksMemory) return false
    return this.context.state !== "closed" && !this.isDiscarding
  }

  private get isAtLimits(): boolean {
    const { inbox } = this.reader
    const { maxInboxMessages, maxInboxBytes } = this.context.settings
    return inbox.messages >= maxInboxMessages || inbox.bytes >= maxInboxBytes
  }

  /** What the inbox holds, and what the handler has taken from it. A handler holds that until it asks for more. */
  private get unhandledBytes(): number {
    const { inbox, isWaiting } = this.reader
    return inbox.bytes + (isWaiting ? 0 : inbox.takenBytes)
  }

  private get lacksMemory(): boolean {
    return memory.isTight && (!memory.allows(this.unhandledBytes) || this.lacksMemoryForPartial)
  }

  /**
   * Memory is freed when a message is complete, so a partial one waits only once the whole budget is spent. Even then a
   * client's does not, because only a server closes connections to end such a wait.
   */
  private get lacksMemoryForPartial(): boolean {
    if (this.engine.isClient || this.reader.inbox.joinedBytes === 0) return false
    return memory.pools.buffers.excess(MemoryLevel.full) > 0 && !memory.allows(this.partialBytes)
  }

  /** Returns whether reading can go on. If the inbox is full after `discardOnceFull`, it starts the discarding. */
  private canContinue(): boolean {
    if (this.isQueued) return false
    if (!this.isFull) return true
    this.bytesWhenFull = this.reader.inbox.bytes
    return (this.isDiscarding = this.discardsOnceFull)
  }

  /** Runs the engine until it has nothing more, or until the inbox is full. Returns true in the second case. */
  private fillInbox(): boolean {
    const { context, engine } = this
    const { inbox } = this.reader
    while (context.outcome === undefined) {
      if (this.isFull) return true
      if (engine.readNext(this, inbox.unit === "message" && context.settings.options.trace === undefined)) continue
      const end = engine.inputEnd
      if (end !== undefined) context.onInputEnded(end === "lost" ? new ConnectionLost({ reason: "ended" }) : end)
      break
    }
    return false
  }
}
