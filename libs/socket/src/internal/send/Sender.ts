// The sending half of a connection. It encodes the protocol engine's frames into the socket's write queue, and applies
// backpressure: senders wait here, in order, while too much is queued.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type { Compression } from "weft/protocol"
import { arena, type BroadcastEncoder, MAX_ARENA_WRITE, WriteQueue, type WriteQueueListener } from "#io"
import { Chunk, encodeFrame, endsMessage, Engine, type Output, roomFor, wholeMessage, writeFrame } from "#protocol"
import type { Message, SharedMessage } from "#rpc"
import { memory } from "#runtime"
import { ConnectionClosed } from "../../errors.ts"
import type { Deadlines } from "../Deadlines.ts"
import type { Status } from "../status.ts"
import { BackgroundDeflater, compressOnce } from "./BackgroundDeflater.ts"

/** What a `Sender` reads from its connection and reports to it. */
export interface SenderContext extends Pick<Status, "socket" | "settings"> {
  readonly deadlines: Pick<Deadlines, "writeBlocked" | "writeDone">
  trace(direction: "out", chunk: Chunk): void
  onDefect(defect: unknown): void
  /** Nothing is queued any more. */
  onDrained(): void
}

/** A server's frames have no mask, so one encoding of a broadcast serves every subscriber. */
const broadcastEncoder: BroadcastEncoder<Message> = {
  maxBytes: roomFor,
  encodeInto: (target, at, message) => writeFrame(target, at, wholeMessage(message), message),
  encode: (message) => encodeFrame(wholeMessage(message), message)
}

export class Sender implements Output, WriteQueueListener {
  /** The connection's protocol engine. It is created here because the sender is its output. */
  readonly engine: Engine
  readonly writeQueue: WriteQueue
  /** The context's settings, kept here too so that a broadcast need not visit the context. */
  settings: SenderContext["settings"]
  private readonly context: SenderContext
  /** Senders of new messages, in the order in which they began to wait. */
  private waiters: Set<() => void> | undefined = undefined
  /** Senders of later fragments and of control frames. They go first, since `waiters` may be waiting for a last fragment. */
  private priorityWaiters: Set<() => void> | undefined = undefined
  private isWakingWaiters = false
  /** Whether the socket closed with bytes still queued. */
  private hasDiscarded = false
  /** What the memory budget has been told that the engine's queue takes. The write queue counts itself. */
  private waitingBytes = 0
  private drained: Deferred.Deferred<void, ConnectionClosed> | undefined = undefined

  constructor(role: "client" | "server", compression: Compression | undefined, context: SenderContext) {
    this.context = context
    this.settings = context.settings
    this.writeQueue = new WriteQueue(context.socket, this)
    this.engine = new Engine(role, context.settings, compression, this, compression && new BackgroundDeflater())
  }

  /** How many bytes the network has not taken yet. */
  get bytes(): number {
    const { queue } = this.engine
    return this.writeQueue.bytes + (queue === undefined ? 0 : queue.queuedBytes + queue.parkedBytes)
  }

  /** The memory that unsent messages take. */
  get heldBytes(): number {
    return this.writeQueue.heldBytes + this.waitingBytes
  }

  /** How many messages the network has not taken yet. */
  get messages(): number {
    return this.writeQueue.messages + (this.engine.queue?.messages ?? 0)
  }

  /**
   * Whether more than `sendBufferBytes` is queued. Messages parked behind a fragmented one do not count, or they could
   * block the very fragment that they wait for. Once the connection is closing it is false, which wakes all waiters.
   */
  get isFull(): boolean {
    const { engine } = this
    return this.writeQueue.isOver(this.settings.sendBufferBytes, engine.queue?.queuedBytes) && engine.canSend
  }

  /** Whether there is no room for a new message, or a fragmented message is in its way. */
  get backedUp(): boolean {
    return this.isFull || this.engine.isMidMessage
  }

  /**
   * Whether a new message must wait, which it also must behind other waiters. A sender that has just been woken is
   * exempt. Otherwise it would rejoin the line after each message, and send only one in each tick from then on.
   */
  get mustWait(): boolean {
    return this.backedUp || (this.waiters !== undefined && !this.isWakingWaiters)
  }

  /** Queues a broadcast, or returns false if that would exceed `maxOutboxBytes`. An empty queue accepts any size. */
  offer(message: SharedMessage): boolean {
    const { engine } = this
    if (!engine.canSend) return true
    const { maxOutboxBytes, options } = this.settings
    const { queue } = engine
    const { data } = message
    // A client masks each frame with a new key, and `trace` must see each frame, so neither can share an encoding.
    const canShare = !engine.isClient && options.trace === undefined
    const deflater = canShare && queue?.deflater?.wants(data) ? queue.deflater : undefined
    if (canShare && deflater === undefined && (queue === undefined || queue.isIdle)) {
      if (!this.writeQueue.offer(message, broadcastEncoder, maxOutboxBytes)) return false
      this.countMessage()
      return true
    }
    const compressed = deflater && compressOnce(message, deflater)
    if (this.bytes > 0 && this.bytes + Buffer.byteLength(compressed?.bytes ?? data) > maxOutboxBytes) return false
    if (compressed === undefined) {
      engine.send(data)
    } else {
      this.countMessage()
      queue!.addShared(compressed)
    }
    return true
  }

  /** Calls `waiter` once, never during this call, when the waiters ahead of it are done and `backedUp` is false. */
  whenDrained(waiter: () => void): void {
    ;(this.waiters ??= new Set()).add(waiter)
    if (!this.backedUp) this.writeQueue.scheduleFlush()
  }

  /** Calls `waiter` as soon as `isFull` is false, ahead of other waiters. That may be during this call. */
  whenNotFull(waiter: () => void): void {
    if (this.isFull) (this.priorityWaiters ??= new Set()).add(waiter)
    else waiter()
  }

  stopWaiting(waiter: () => void): void {
    this.priorityWaiters?.delete(waiter)
    this.waiters?.delete(waiter)
  }

  /** Returns an Effect that waits until nothing is queued, and fails if anything queued will never be sent. */
  awaitDrained(): Effect.Effect<void, ConnectionClosed> {
    if (this.hasDiscarded || this.engine.queue?.hasDropped) return Effect.fail(new ConnectionClosed())
    return this.bytes === 0 ? Effect.void : Deferred.await((this.drained ??= Deferred.makeUnsafe()))
  }

  /** Drops everything that is queued. Called when the socket is gone. */
  discard(): void {
    if (this.bytes > 0) this.hasDiscarded = true
    this.engine.stopSending()
    this.engine.queue?.discard()
    this.writeQueue.discard()
    this.recount(0)
  }

  // The next four methods are called by the engine.

  onSend(first: number, payload: Message): void {
    if (endsMessage(first)) this.countMessage()
    this.recount(payload.length)
    if (this.settings.options.trace === undefined) return
    const bytes = Buffer.from(payload)
    this.context.trace("out", new Chunk(first, bytes.length, 0, bytes))
  }

  writeFrame(first: number, payload: Message, mask: number | undefined): void {
    const { writeQueue } = this
    if (endsMessage(first)) writeQueue.countMessage()
    const maxBytes = roomFor(payload)
    if (maxBytes > MAX_ARENA_WRITE) return writeQueue.addBuffer(encodeFrame(first, payload, mask), false)
    const start = arena.reserve(maxBytes)
    writeQueue.commit(start, writeFrame(arena.bytes, start, first, payload, mask))
  }

  writeShared(frame: Buffer): void {
    this.writeQueue.countMessage()
    this.writeQueue.addBuffer(frame, true)
  }

  onDefect(defect: unknown): void {
    this.context.onDefect(defect)
  }

  // The next four methods are called by the write queue.

  onSent(bytes: number): void {
    const { meter } = this.settings
    if (meter !== undefined) meter.bytesOut += bytes
  }

  onWriteBlocked(): void {
    this.context.deadlines.writeBlocked()
  }

  onWriteDone(peerReads: boolean): void {
    this.context.deadlines.writeDone(peerReads)
  }

  /** Gives any room that has come free to a postponed pong, then to the priority waiters, then to the other waiters. */
  onFlushed(): void {
    this.recount(0)
    this.engine.retryPong()
    const { priorityWaiters } = this
    if (priorityWaiters !== undefined && !this.isFull) {
      this.priorityWaiters = undefined
      for (const waiter of priorityWaiters) waiter()
    }
    if (this.waiters !== undefined) this.wakeWaiters(this.waiters)
    if (this.bytes > 0) return
    this.context.onDrained()
    const { drained } = this
    this.drained = undefined
    if (drained !== undefined) Deferred.doneUnsafe(drained, this.awaitDrained())
  }

  private wakeWaiters(waiters: Set<() => void>): void {
    // A waiter that adds itself again is not called until the next flush.
    let left = waiters.size
    this.isWakingWaiters = true
    for (const waiter of waiters) {
      if (left-- === 0 || this.backedUp) break
      waiters.delete(waiter)
      waiter()
    }
    this.isWakingWaiters = false
    if (waiters.size === 0) this.waiters = undefined
  }

  /** Counts the messages that wait to be compressed, or behind a fragmented one, and `moreBytes` that are about to. */
  private recount(moreBytes: number): void {
    const { queue } = this.engine
    if (queue === undefined) return
    this.waitingBytes = memory.pools.buffers.resize(
      this.waitingBytes,
      queue.queuedBytes + queue.parkedBytes + moreBytes
    )
  }

  private countMessage(): void {
    const { meter } = this.settings
    if (meter !== undefined) meter.messagesOut++
  }
}
