// The JavaScript side of the native loop: passes its events to the sockets, and gathers their writes into one call.
import { arena, type RangeWriter } from "../write/arena.ts"
import { type Binding, MAX_READY, startLoop } from "./binding.ts"

/** The most that one socket may read before the next has its turn. It is what Node reads at once. */
const READ_BYTES = 64 * 1024
/** How many writes go into one call. */
const MAX_BATCH = 1024

/** What the loop needs from a socket. */
export interface LoopSocket {
  /**
   * The socket may be ready for these. The report can be out of date, because the handlers of earlier sockets have run
   * since. It can even be meant for a socket that they closed, whose descriptor this one now has.
   */
  onReady(ready: number): void
  /** Gives the result of a write that was added with `addWrite`. It must run no handler. */
  onBatchWritten(start: number, end: number, result: number): void
}

let shared: NativeLoop | Error | undefined

export class NativeLoop implements RangeWriter {
  /** Returns the one loop of this thread, or why there is none. The first call starts it. */
  static get(): NativeLoop | Error {
    if (shared !== undefined) return shared
    const input = Buffer.allocUnsafeSlow(READ_BYTES)
    const ready = new Int32Array(2 * MAX_READY)
    const binding = startLoop(input, ready, (count) => (shared as NativeLoop).dispatch(ready, count))
    return (shared = binding instanceof Error ? binding : new NativeLoop(binding, input))
  }

  readonly binding: Binding
  /** Every read goes into this buffer, and overwrites the one before. */
  readonly input: Buffer
  /** The open sockets, by descriptor. */
  readonly sockets: Array<LoopSocket | undefined> = []
  private readonly writes = new Int32Array(4 * MAX_BATCH)
  private writeCount = 0

  private constructor(binding: Binding, input: Buffer) {
    this.binding = binding
    this.input = input
    arena.rangeWriter = this
  }

  /** Adds a range of the arena to the batch. Call it only while the arena is being reset, which ends with `flush`. */
  addWrite(fd: number, start: number, end: number): void {
    if (this.writeCount === MAX_BATCH) this.flush()
    const at = 4 * this.writeCount++
    this.writes[at] = fd
    this.writes[at + 1] = start
    this.writes[at + 2] = end
  }

  flush(): void {
    const { writes, writeCount, sockets } = this
    if (writeCount === 0) return
    this.writeCount = 0
    this.binding.writeBatch(writeCount, writes, arena.bytes)
    for (let at = 0; at < 4 * writeCount; at += 4) {
      sockets[writes[at]]?.onBatchWritten(writes[at + 1], writes[at + 2], writes[at + 3])
    }
  }

  /** Gives each socket that is ready its turn, and then writes what their handlers have queued. */
  dispatch(ready: Int32Array, count: number): void {
    const { sockets } = this
    const mustEndReads = arena.beginReads()
    for (let at = 0; at < 2 * count; at += 2) {
      try {
        sockets[ready[at]]?.onReady(ready[at + 1])
      } catch (error) {
        throwLater(error)
      }
    }
    if (mustEndReads) arena.endReads()
  }
}

/** Makes an error an uncaught exception, as it would be in an event of Node's, without costing other sockets their turn. */
const throwLater = (error: unknown): void =>
  process.nextTick(() => {
    throw error
  })
