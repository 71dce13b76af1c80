// Inflates one connection's messages without blocking the event loop, and no faster than the handler takes them. A small
// message is inflated at once. A large one goes through a zlib stream, which works on zlib's threads, a part at a time.
import { createInflateRaw, type InflateRaw } from "node:zlib"
import type { BackgroundInflation, Chunk, Inflater } from "#protocol"
import { memory, MemoryLevel } from "#runtime"
import type { Inbox } from "./Inbox.ts"

// A message is inflated inline only if it is within both of these sizes.
const MAX_INLINE_INPUT = 64 * 1024
const MAX_INLINE_OUTPUT = 256 * 1024
/** When the memory budget is spent, all but small messages come in parts, between which reading can pause. */
const MAX_INLINE_OUTPUT_IF_SHORT = 8 * 1024
/** After inflating this much inline, a connection waits for the next tick so that others can run. */
const TICK_BUDGET_BYTES = 2 * 1024 * 1024
/** What setting up zlib for one message counts for in that budget. */
const SETUP_COST_BYTES = 16 * 1024
/** Roughly what a zlib stream takes, with its window and buffers. */
const STREAM_BYTES = 160 * 1024

export class BackgroundInflater implements BackgroundInflation {
  isBusy = false
  private readonly inflater: Inflater
  private readonly inbox: Pick<Inbox, "unit">
  private readonly onReady: () => void
  private spentBytes = 0
  /** Whether the budget is spent and we are waiting for the next tick. */
  private isYielding = false
  /** Exists only in the middle of a large message, because a zlib context takes a lot of memory. */
  private stream: InflateRaw | undefined = undefined
  /** The bytes most recently written to the stream. */
  private input: Buffer | undefined = undefined
  private inputEndsMessage = false
  /** How many bytes have been written to the stream in all. */
  private fedBytes = 0
  /** Whether the stream is still working on `input`. */
  private isWriting = false
  /** Set while gathered fragments wait to see whether more follow in this tick. */
  private pendingFlush: NodeJS.Immediate | undefined = undefined

  /** `onReady` is called when `next` may have more to return. */
  constructor(inflater: Inflater, inbox: Pick<Inbox, "unit">, onReady: () => void) {
    this.inflater = inflater
    this.inbox = inbox
    this.onReady = onReady
  }

  /** The memory that it holds of an incomplete message. */
  get heldBytes(): number {
    return this.inflater.input.length + (this.stream === undefined ? 0 : STREAM_BYTES)
  }

  add(chunk: Chunk): Chunk | undefined {
    const { inflater } = this
    const { endsMessage } = chunk
    inflater.add(chunk)
    // For a reader of whole messages, gather the parts first: the message may turn out small enough to inflate inline.
    if (!endsMessage && this.inbox.unit === "message" && inflater.input.length < MAX_INLINE_INPUT) {
      if (chunk.endsFrame) this.pendingFlush ??= setImmediate(() => this.flushGathered())
      return undefined
    }
    this.cancelFlush()
    const input = inflater.takeInput(endsMessage)
    if (endsMessage && this.stream === undefined && input.length <= MAX_INLINE_INPUT) {
      const isShort = memory.pools.buffers.excess(MemoryLevel.full) > 0
      const bytes = inflater.inflate(input, isShort ? MAX_INLINE_OUTPUT_IF_SHORT : MAX_INLINE_OUTPUT)
      if (bytes !== undefined) {
        if ((this.spentBytes += SETUP_COST_BYTES + bytes.length) > TICK_BUDGET_BYTES) this.yieldTick()
        return inflater.emit(bytes, true)
      }
      if (inflater.reader.fault !== undefined) return undefined
    }
    this.inputEndsMessage = endsMessage
    this.feed(input)
    return undefined
  }

  next(): Chunk | undefined {
    const { stream, inflater } = this
    if (this.isYielding) return undefined
    if (stream !== undefined) {
      const bytes = stream.read() as Buffer | null
      if (bytes !== null) {
        const chunk = inflater.emit(bytes, false)
        if (chunk === undefined) this.stop()
        return chunk
      }
      if (this.isWriting) return undefined
      // zlib stops at a block that is marked final, but more blocks may follow (RFC 7692 §7.2.3.4). They need a new stream.
      const unused = this.fedBytes - stream.bytesWritten
      if (unused > 0) {
        const rest = this.input!.subarray(-unused)
        this.stop()
        if (inflater.restart()) this.feed(rest)
        else this.isBusy = false
        return undefined
      }
    }
    this.isBusy = false
    this.input = undefined
    if (stream === undefined || !this.inputEndsMessage) return undefined
    // All of the message has been returned. An empty last chunk marks its end.
    this.stop()
    return inflater.emit(Buffer.alloc(0), true)
  }

  /** Destroys the zlib stream, which frees its memory. */
  stop(): void {
    this.cancelFlush()
    this.stream?.destroy()
    this.stream = this.input = undefined
    this.fedBytes = 0
  }

  // Inflates the fragments gathered so far. The handler may still switch to reading frames, and the peer may send no
  // more until the handler has answered one of them. Waiting for the end of the message would then deadlock.
  private flushGathered(): void {
    this.pendingFlush = undefined
    this.inputEndsMessage = false
    this.feed(this.inflater.takeInput(false))
  }

  private cancelFlush(): void {
    clearImmediate(this.pendingFlush)
    this.pendingFlush = undefined
  }

  private yieldTick(): void {
    this.isBusy = this.isYielding = true
    setImmediate(() => {
      this.spentBytes = 0
      this.isYielding = false
      this.onReady()
    })
  }

  private feed(input: Buffer): void {
    const stream = (this.stream ??= this.openStream())
    this.input = input
    this.fedBytes += input.length
    this.isBusy = this.isWriting = true
    stream.write(input, (error) => (error ? undefined : this.onWritten(stream)))
  }

  private openStream(): InflateRaw {
    const stream = createInflateRaw({ ...this.inflater.options, chunkSize: 64 * 1024 })
    stream.on("readable", this.onReady).on("end", () => this.onWritten(stream))
    return stream.on("error", (error) => {
      if (stream !== this.stream) return
      this.inflater.corrupt(error)
      this.onReady()
    })
  }

  private onWritten(stream: InflateRaw): void {
    if (stream !== this.stream) return
    this.isWriting = false
    this.onReady()
  }
}
