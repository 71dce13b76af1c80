// Compresses outgoing data frames and keeps them, and the close frame, in order. A frame has to wait here for one of
// two reasons: an earlier frame is being compressed in the background, or another message is partly sent, and
// RFC 6455 §5.4 forbids mixing the fragments of two messages.
import * as MutableList from "effect/MutableList"
import { Opcode } from "../../frames.ts"
import type { Deflater } from "../deflate/Deflater.ts"
import { FIN, type Payload, RSV1, wholeMessage } from "../frames/encode.ts"

/** Compresses frames without blocking the event loop. */
export interface BackgroundDeflation {
  /** Asked once for each frame to compress. Returns whether to call `deflate` rather than compress it at once. */
  shouldDefer(byteLength: number): boolean
  /** Calls `done` later with the frame's payload, or with nothing if zlib fails. Returns a function that cancels. */
  deflate(deflater: Deflater, bytes: Uint8Array, fin: boolean, done: (payload?: Buffer) => void): () => void
}

/** A broadcast that is compressed and encoded once for many connections. */
export interface SharedFrame {
  /** The encoded frame once `isReady`. Until then, the uncompressed message. */
  readonly bytes: Buffer
  readonly isReady: boolean
  /** Calls `done` when the frame becomes ready. Returns a function that cancels. */
  wait(done: () => void): () => void
}

/** The part of the engine that the queue writes to. */
interface FrameWriter {
  readonly output: { writeShared?(frame: Buffer): void; onDefect(defect: unknown): void }
  /** Masks a frame if need be, and passes it on to the peer. */
  write(first: number, payload: Payload): void
}

interface Entry {
  /** The frame's first byte. */
  readonly first: number
  readonly payload: Payload | SharedFrame
  readonly compress: boolean
  /** What the entry counts for in `queuedBytes` or `parkedBytes`. */
  readonly bytes: number
}

/** Roughly the memory that an entry takes. It is counted so that empty messages reach the limits too. */
const ENTRY_BYTES = 64

export class OutgoingQueue {
  /** The size of the frames that are being compressed or wait behind one that is. */
  queuedBytes = 0
  /** The size of the parked messages, which wait for the last fragment of another message. */
  parkedBytes = 0
  /** How many messages are queued or parked. */
  messages = 0
  /** Whether parked messages were dropped, because the message ahead of them was abandoned. */
  hasDropped = false
  /** Set from the first frame of a fragmented message until its last. It says whether that message is compressed. */
  unfinished: "plain" | "compressed" | undefined = undefined
  readonly deflater: Deflater | undefined
  private readonly writer: FrameWriter
  private readonly background: BackgroundDeflation | undefined
  private readonly queued = MutableList.make<Entry>()
  private parked: Array<Entry> = []
  /** Set while the oldest frame is being compressed in the background. */
  private cancelJob: (() => void) | undefined = undefined

  constructor(writer: FrameWriter, deflater?: Deflater, background?: BackgroundDeflation) {
    this.writer = writer
    this.deflater = deflater
    this.background = background
  }

  /** Whether a new message would have nothing to wait for. */
  get isIdle(): boolean {
    return this.cancelJob === undefined && this.unfinished === undefined
  }

  addMessage(message: Payload, compress: boolean | undefined): void {
    compress = this.deflater !== undefined && (compress ?? this.deflater.wants(message))
    if (!compress && this.isIdle) this.writer.write(wholeMessage(message), message)
    else this.enqueueOrPark(makeEntry(wholeMessage(message), snapshot(message), compress))
  }

  /** Adds a compressed broadcast. The caller checks the engine's `canSend` first. */
  addShared(frame: SharedFrame): void {
    this.enqueueOrPark(makeEntry(FIN, frame, false))
  }

  /** `compress` matters only for the first frame of a message. The last frame releases the parked messages. */
  addFragment(first: number, payload: Payload, compress: boolean): void {
    const kind = this.unfinished ?? (compress && this.deflater !== undefined ? "compressed" : "plain")
    this.unfinished = first >= FIN ? undefined : kind
    if (kind === "plain" && this.cancelJob === undefined) this.writer.write(first, payload)
    else this.enqueue(makeEntry(first, snapshot(payload), kind === "compressed"))
    if (this.unfinished === undefined) for (const entry of this.unpark()) this.enqueue(entry)
  }

  addClose(payload: Uint8Array): void {
    this.enqueue(makeEntry(FIN | Opcode.close, payload, false))
  }

  /** Gives up on the unfinished message. Parked messages cannot follow one that never ends, so they are dropped. */
  abandonMessage(): void {
    if (this.unpark().length > 0) this.hasDropped = true
    this.unfinished = undefined
  }

  /** Drops everything, and cancels the compression in progress. */
  discard(): void {
    this.abandonMessage()
    MutableList.clear(this.queued)
    this.cancelJob?.()
    this.cancelJob = undefined
    this.queuedBytes = this.messages = 0
  }

  private enqueueOrPark(entry: Entry): void {
    if (this.unfinished === undefined) return this.enqueue(entry)
    this.parked.push(entry)
    this.parkedBytes += entry.bytes
    this.messages++
  }

  private unpark(): Array<Entry> {
    const { parked } = this
    this.parked = []
    this.parkedBytes = 0
    this.messages -= parked.length
    return parked
  }

  private enqueue(entry: Entry): void {
    MutableList.append(this.queued, entry)
    this.count(entry, 1)
    this.flush()
  }

  private count(entry: Entry, sign: 1 | -1): void {
    this.queuedBytes += sign * entry.bytes
    if (endsMessage(entry.first)) this.messages += sign
  }

  /** Writes frames until the queue is empty or one has to be compressed in the background. */
  private flush(): void {
    while (this.cancelJob === undefined && this.queued.length > 0) {
      const entry = MutableList.take(this.queued) as Entry
      const { first, payload } = entry
      if (isShared(payload)) {
        if (payload.isReady) this.writeShared(payload)
        else this.cancelJob = payload.wait(() => this.finishJob(entry, () => this.writeShared(payload)))
      } else if (entry.compress) {
        this.compress(entry, typeof payload === "string" ? Buffer.from(payload) : payload)
      } else {
        this.writer.write(first, payload)
      }
      if (this.cancelJob === undefined) this.count(entry, -1)
    }
  }

  private compress(entry: Entry, bytes: Uint8Array): void {
    const deflater = this.deflater!
    const fin = entry.first >= FIN
    // RFC 7692 §6: RSV1 marks a compressed message, on its first frame only.
    const first = (entry.first & 15) === Opcode.continuation ? entry.first : entry.first | RSV1
    if (!this.background?.shouldDefer(bytes.length)) return this.writer.write(first, deflater.deflate(bytes, fin))
    // The job belongs to the connection and not to the sender, so interrupting the sender cannot leave it half done.
    this.cancelJob = this.background.deflate(deflater, bytes, fin, (payload) =>
      this.finishJob(entry, () => (payload === undefined ? this.fail() : this.writer.write(first, payload)))
    )
  }

  private finishJob(entry: Entry, write: () => void): void {
    this.count(entry, -1)
    write()
    this.cancelJob = undefined
    this.flush()
  }

  // A frame was lost, so the data behind it must not be sent as if nothing were missing. A close frame still is.
  private fail(): void {
    const queued = MutableList.takeAll(this.queued)
    this.discard()
    for (const entry of queued) if (entry.first === (FIN | Opcode.close)) this.enqueue(entry)
    this.writer.output.onDefect(new Error("zlib could not compress a message."))
  }

  private writeShared(frame: SharedFrame): void {
    // This frame was compressed elsewhere, so the peer's window now holds bytes that ours lacks.
    this.deflater!.window.clear()
    this.writer.output.writeShared!(frame.bytes)
  }
}

/** Whether a frame with this first byte is the last frame of a message: FIN is set and it is not a control frame. */
export const endsMessage = (first: number): boolean => (first & 0x88) === FIN

const isShared = (payload: Entry["payload"]): payload is SharedFrame => typeof payload !== "string" && "wait" in payload

/** Copies bytes, because the sender may reuse them as soon as they are queued. */
const snapshot = (payload: Payload): Payload => (typeof payload === "string" ? payload : new Uint8Array(payload))

const makeEntry = (first: number, payload: Entry["payload"], compress: boolean): Entry => {
  const bytes = Buffer.byteLength(isShared(payload) ? payload.bytes : payload)
  return { first, payload, compress, bytes: ENTRY_BYTES + bytes }
}
