// Holds what has arrived on a connection until the handler takes it.
import type { Frame, FrameChunk } from "weft/protocol"
import { freeBuffer } from "#io"
import type { Message } from "#rpc"
import { Chunk, Joiner, wholeMessage } from "#protocol"

/** A whole message, or a part of a frame. */
type Item = string | Buffer | Chunk

/** The units in which a handler can read, and the type of each. */
export interface Units {
  readonly message: Message
  readonly frame: Frame
  readonly chunk: FrameChunk
}

/** Roughly the memory that a chunk's objects take. It is counted so that empty fragments fill the inbox too. */
const CHUNK_BYTES = 128

/** Reads that produce no chunk are never taken, so the list of lent buffers needs a limit. */
const MAX_LENT_BUFFERS = 64

const sizeOf = (item: Item): number => (item instanceof Chunk ? CHUNK_BYTES + item.payload.length : item.length)

const asChunk = (item: Item): Chunk => {
  if (item instanceof Chunk) return item
  const payload = typeof item === "string" ? Buffer.from(item) : item
  return new Chunk(wholeMessage(item), payload.length, 0, payload)
}

/**
 * Chunks are joined only when they are taken. That lets the handler choose between messages and frames after the data
 * has arrived, and it means that no buffer for a large message is allocated until somebody asks for it.
 */
export class Inbox {
  /** How many complete messages it holds. */
  messages = 0
  bytes = 0
  /** The size of what `take` last returned. */
  takenBytes = 0
  /** The unit that the handler last asked for. */
  unit: keyof Units = "message"
  /** Set once a message was skipped because the inbox was full while closing: how many bytes it held then. */
  bytesAtSkip: number | undefined = undefined
  private items: Array<Item> | undefined = undefined
  /** The index in `items` of the next one to take. */
  private head = 0
  private hasChunks = false
  private joiner: Joiner | undefined = undefined
  /** For `lendChunks`: the socket's buffers that the inbox may still refer to, and those that only the handler may. */
  private lent: { queued: Array<Buffer>; taken: Array<Buffer> } | undefined = undefined

  /** How much of an incomplete message has been joined. It is not part of `bytes`. */
  get joinedBytes(): number {
    return this.joiner === undefined ? 0 : this.joiner.length
  }

  /** `willWait` says that no reader is ready for the item, so it may stay here for a long time. */
  push(item: Item, willWait: boolean): void {
    if (item instanceof Chunk) {
      this.hasChunks = true
      if (item.endsMessage) this.messages++
      if (willWait) item.payload = copyIfSmall(item.payload)
    } else {
      this.messages++
      if (willWait && typeof item !== "string") item = copyIfSmall(item)
    }
    this.bytes += sizeOf(item)
    if (this.items === undefined) this.items = [item]
    else this.items.push(item)
  }

  /** Records a buffer from the socket, to be freed once the handler has finished with the chunks that point into it. */
  lend(bytes: Buffer): void {
    this.lent ??= { queued: [], taken: [] }
    if (this.lent.queued.push(bytes) > MAX_LENT_BUFFERS) this.lent.queued.shift()
  }

  /** Leaves the recorded buffers to the garbage collector. */
  stopLending(): void {
    this.lent = undefined
  }

  /** Throws if the unit changes in the middle of a message. */
  setUnit(unit: keyof Units): void {
    if (unit !== this.unit && this.joiner?.inMessage) {
      throw new Error(`A message is half read. Go on reading ${this.unit}s until it ends, then change over.`)
    }
    this.unit = unit
  }

  /** Removes and returns up to `maxItems` values of the current unit. Returns undefined if none is complete. */
  take(maxItems: number): Array<Message | Frame> | undefined {
    const { items, lent } = this
    // A handler that asks for more has finished with what it took before.
    if (lent !== undefined && this.unit === "chunk") {
      lent.taken.forEach(freeBuffer)
      // The engine may not have finished reading the last two buffers.
      lent.taken = lent.queued.splice(0, Math.max(0, lent.queued.length - 2))
    }
    if (items === undefined) return undefined
    // In the common case the inbox holds only whole messages, and its array can be handed over as it is.
    if (this.unit === "message" && !this.hasChunks && this.head === 0 && items.length <= maxItems) {
      this.takenBytes = this.bytes
      this.clear()
      return items as Array<Message>
    }
    const taken: Array<Message | Frame> = []
    const bytesBefore = this.bytes + this.joinedBytes
    while (this.head < items.length && taken.length < maxItems) {
      const item = items[this.head]
      items[this.head++] = ""
      this.bytes -= sizeOf(item)
      if (!(item instanceof Chunk) || item.endsMessage) this.messages--
      const joined = this.join(item)
      if (joined !== undefined) taken.push(joined)
    }
    this.takenBytes = bytesBefore - this.bytes - this.joinedBytes
    if (this.head === items.length) this.clear()
    else if (2 * this.head > items.length) {
      items.splice(0, this.head)
      this.head = 0
    }
    return taken.length > 0 ? taken : undefined
  }

  clear(): void {
    this.items = undefined
    this.messages = this.bytes = this.head = 0
    this.hasChunks = false
  }

  /** Drops the incomplete message, if that is all that it holds. Nothing may be pushed afterwards. */
  dropPartial(): void {
    if (this.messages > 0) return
    this.clear()
    this.joiner = undefined
  }

  /** Converts an item to the current unit. Returns undefined if more items are needed to complete the value. */
  private join(item: Item): Message | Frame | undefined {
    if (this.unit === "message" && !(item instanceof Chunk)) return item
    const joiner = (this.joiner ??= new Joiner())
    const chunk = asChunk(item)
    if (this.unit === "frame") return joiner.frame(chunk)
    if (this.unit === "message") return chunk.isControl ? undefined : joiner.message(chunk)
    joiner.pass(chunk)
    return chunk
  }
}

/** Copies a view that is less than half of its buffer, because it would keep the whole buffer alive. */
const copyIfSmall = (view: Buffer): Buffer => {
  if (2 * view.length >= view.buffer.byteLength) return view
  const copy = Buffer.allocUnsafeSlow(view.length)
  copy.set(view)
  return copy
}
