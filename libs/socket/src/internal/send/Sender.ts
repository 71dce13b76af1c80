// The sending half of a connection: which way a message takes to the outbox, and who waits for room.
import type { Duplex } from "node:stream"
import { type Compression, Opcode } from "weft/protocol"
import type { Message, SharedMessage } from "#rpc"
import { Chunk, Deflater, FIN, randomMask, wholeMessage } from "#protocol"
import type { Deadlines } from "../Deadlines.ts"
import type { Settings } from "../settings.ts"
import { Outbox, type OutboxOwner } from "./Outbox.ts"
import { Outflow, type OutflowOwner } from "./Outflow.ts"

export interface SenderOwner {
  readonly state: "open" | "closing" | "closed"
  readonly settings: Settings
  readonly deadlines: Deadlines
  readonly isClient: boolean
  trace(direction: "out", chunk: Chunk): void
  onDefect(defect: unknown): void
  /** Nothing is queued any more. */
  onDrained(): void
}

export class Sender implements OutboxOwner, OutflowOwner {
  /** Whether something that was queued will never be sent. */
  hasLost = false
  private readonly owner: SenderOwner
  private readonly outbox: Outbox
  private outflow: Outflow | undefined
  private waiters: Set<() => void> | undefined = undefined
  /** Senders of fragments and control frames. They cannot wait in line, since the line waits for a last fragment. */
  private roomWaiters: Set<() => void> | undefined = undefined
  private callingWaiters = false
  private owedPong: Uint8Array | undefined = undefined

  constructor(owner: SenderOwner, socket: Duplex, compression: Compression | undefined) {
    this.owner = owner
    this.outbox = new Outbox(socket, this)
    const role = owner.isClient ? "client" : "server"
    this.outflow = compression && new Outflow(this, this.outbox, new Deflater(role, compression))
  }

  get bytes(): number {
    const { outbox, outflow } = this
    return outflow === undefined ? outbox.bytes : outbox.bytes + outflow.queuedBytes + outflow.parkedBytes
  }

  get messages(): number {
    return this.outbox.messages + (this.outflow?.messages ?? 0)
  }

  get inMessage(): boolean {
    return this.outflow?.sending !== undefined
  }

  /** Whether what can move is above `sendBufferBytes`. */
  get isFull(): boolean {
    const { owner } = this
    return (
      this.outbox.bytes + (this.outflow?.queuedBytes ?? 0) > owner.settings.sendBufferBytes && owner.state === "open"
    )
  }

  get backedUp(): boolean {
    return this.isFull || this.inMessage
  }

  /** A sender that has just been woken may go on, or it would get one message out per turn ever after. */
  get mustWait(): boolean {
    return this.backedUp || (this.waiters !== undefined && !this.callingWaiters)
  }

  write(message: Message, compress?: boolean): void {
    if (!this.admits(wholeMessage(message), message)) return
    this.counted(true)
    if (this.outflow === undefined) this.emit(wholeMessage(message), message)
    else this.outflow.write(message, compress)
  }

  offer(message: SharedMessage): boolean {
    const { owner, outbox, outflow } = this
    if (owner.state !== "open") return true
    const { maxOutboxBytes, options } = owner.settings
    if (outflow === undefined && !owner.isClient && options.trace === undefined)
      return this.counted(outbox.offer(message, maxOutboxBytes))
    const { data } = message
    const room = this.bytes === 0 ? Infinity : maxOutboxBytes - this.bytes
    // A client masks each frame afresh, so it cannot share one.
    if (outflow === undefined || owner.isClient || options.trace !== undefined) {
      if (Buffer.byteLength(data) > room) return false
      this.write(data)
      return true
    }
    const isPlain = outflow.isClear && !outflow.deflater?.wants(data)
    return this.counted(isPlain ? outbox.offer(message, maxOutboxBytes) : outflow.offer(message, room))
  }

  /** Control frames pass whatever waits for zlib or for a last fragment. */
  writeFrame(first: number, payload: Message, compress = false): void {
    if (!this.admits(first, payload)) return
    if ((first & 15) > Opcode.close) return this.emit(first, payload)
    this.counted(first >= FIN)
    this.outflow ??= new Outflow(this, this.outbox, undefined)
    this.outflow.writeFrame(first, payload, compress)
  }

  writeClose(payload: Uint8Array): void {
    if (this.owner.settings.options.trace !== undefined) this.trace(FIN | Opcode.close, payload)
    if (this.outflow === undefined) this.emit(FIN | Opcode.close, payload)
    else {
      this.abandonMessage()
      this.outflow.writeClose(payload)
    }
  }

  /** RFC 6455 §5.5.3: only the latest ping needs an answer, which bounds what a peer that never reads can queue. */
  answerPing(payload: Uint8Array): void {
    this.owedPong = this.isFull ? payload : undefined
    if (this.owedPong === undefined) this.writeFrame(FIN | Opcode.pong, payload)
  }

  whenDrained(waiter: () => void): void {
    ;(this.waiters ??= new Set()).add(waiter)
    if (!this.backedUp) this.outbox.touch()
  }

  /** Only while `isFull`. */
  whenRoom(waiter: () => void): void {
    ;(this.roomWaiters ??= new Set()).add(waiter)
  }

  stopWaiting(waiter: () => void): void {
    this.roomWaiters?.delete(waiter)
    this.waiters?.delete(waiter)
  }

  /** Asks for a look at the waiters at the end of this turn. */
  touch(): void {
    this.outbox.touch()
  }

  abandonMessage(): void {
    if (this.outflow?.parkedBytes) this.hasLost = true
    this.outflow?.abandonMessage()
  }

  discard(): void {
    if (this.bytes > 0) this.hasLost = true
    this.outbox.discard()
    this.outflow?.discard()
  }

  emit(first: number, payload: Message): void {
    this.outbox.write(first, payload, this.owner.isClient ? this.nextMask() : undefined)
  }

  onDefect(defect: unknown): void {
    this.owner.onDefect(defect)
  }

  onSent(bytes: number): void {
    const { meter } = this.owner.settings
    if (meter !== undefined) meter.bytesOut += bytes
  }

  onWriteBlocked(): void {
    this.owner.deadlines.writeBlocked()
  }

  onWriteDone(peerReads: boolean): void {
    this.owner.deadlines.writeDone(peerReads)
  }

  onFlushed(): void {
    if (this.owedPong !== undefined) this.answerPing(this.owedPong)
    const { roomWaiters } = this
    if (roomWaiters !== undefined && !this.isFull) {
      this.roomWaiters = undefined
      for (const waiter of roomWaiters) waiter()
    }
    if (this.waiters !== undefined) this.callWaiters(this.waiters)
    if (this.bytes === 0) this.owner.onDrained()
  }

  private callWaiters(waiters: Set<() => void>): void {
    // One that lists itself again waits for the next round.
    let left = waiters.size
    this.callingWaiters = true
    for (const waiter of waiters) {
      if (left-- === 0 || this.backedUp) break
      waiters.delete(waiter)
      waiter()
    }
    this.callingWaiters = false
    if (waiters.size === 0) this.waiters = undefined
  }

  private counted(isQueued: boolean): boolean {
    const { meter } = this.owner.settings
    if (meter !== undefined && isQueued) meter.messagesOut++
    return isQueued
  }

  private admits(first: number, payload: Message): boolean {
    const { owner } = this
    if (owner.state === "open" && owner.settings.options.trace !== undefined) this.trace(first, payload)
    return owner.state === "open"
  }

  private trace(first: number, payload: Message): void {
    const bytes = Buffer.from(payload)
    this.owner.trace("out", new Chunk(first, bytes.length, 0, bytes))
  }

  // The user's mask function may throw, and this can be the middle of a pong or a close.
  private nextMask(): number {
    try {
      return this.owner.settings.nextMask()
    } catch (defect) {
      this.owner.onDefect(defect)
      return randomMask()
    }
  }
}
