import type { Frame, FrameChunk } from "weft/protocol"
import type { Message } from "#rpc"
import { Chunk, Joiner, wholeMessage } from "#protocol"

type Item = string | Buffer | Chunk

/** What a reader can ask for. */
export interface Units {
  readonly message: Message
  readonly frame: Frame
  readonly chunk: FrameChunk
}

// Roughly what the objects of a chunk take, so that empty fragments fill the inbox too.
const CHUNK_BYTES = 128

const weigh = (item: Item): number => (item instanceof Chunk ? CHUNK_BYTES + item.payload.length : item.length)

const asChunk = (item: Item): Chunk => {
  if (item instanceof Chunk) return item
  const payload = typeof item === "string" ? Buffer.from(item) : item
  return new Chunk(wholeMessage(item), payload.length, 0, payload)
}

/**
 * What has arrived and the handler has not taken. Chunks are joined only as they are taken, so the handler can choose
 * between messages and frames after they arrive, and a large message takes no memory until somebody wants it.
 */
export class Inbox {
  /** Complete messages. */
  messages = 0
  bytes = 0
  unit: keyof Units = "message"
  private items: Array<Item> | undefined = undefined
  private head = 0
  private hasChunks = false
  private joiner: Joiner | undefined = undefined

  /** An item that will wait is copied if it is a small part of its read, all of which it would keep alive. */
  push(item: Item, willWait: boolean): void {
    if (typeof item === "string") {
      this.messages++
    } else if (item instanceof Chunk) {
      this.hasChunks = true
      if (item.endsMessage) this.messages++
      if (willWait) item.payload = detach(item.payload)
    } else {
      this.messages++
      if (willWait) item = detach(item)
    }
    this.bytes += weigh(item)
    if (this.items === undefined) this.items = [item]
    else this.items.push(item)
  }

  setUnit(unit: keyof Units): void {
    if (unit !== this.unit && this.joiner?.inMessage) {
      throw new Error(`A message is half read. Go on reading ${this.unit}s until it ends, then change over.`)
    }
    this.unit = unit
  }

  /** Up to `most` of the current unit, or undefined when none is complete. */
  take(most: number): Array<Message | Frame> | undefined {
    const { items } = this
    if (items === undefined) return undefined
    if (this.unit === "message" && !this.hasChunks && this.head === 0 && items.length <= most) {
      this.clear()
      return items as Array<Message>
    }
    const taken: Array<Message | Frame> = []
    while (this.head < items.length && taken.length < most) {
      const item = items[this.head]
      items[this.head++] = ""
      this.bytes -= weigh(item)
      if (!(item instanceof Chunk) || item.endsMessage) this.messages--
      const joined = this.join(item)
      if (joined !== undefined) taken.push(joined)
    }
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

  private join(item: Item): Message | Frame | undefined {
    if (this.unit === "frame") return (this.joiner ??= new Joiner()).frame(asChunk(item))
    if (this.unit === "chunk") {
      const chunk = asChunk(item)
      ;(this.joiner ??= new Joiner()).pass(chunk)
      return chunk
    }
    if (!(item instanceof Chunk)) return item
    return item.isControl ? undefined : (this.joiner ??= new Joiner()).message(item)
  }
}

const detach = (view: Buffer): Buffer => {
  if (2 * view.length >= view.buffer.byteLength) return view
  const copy = Buffer.allocUnsafeSlow(view.length)
  copy.set(view)
  return copy
}
