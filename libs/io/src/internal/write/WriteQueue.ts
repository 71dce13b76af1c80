// The queue of outgoing bytes that every transport writes through.
import { memory } from "#runtime"
import type { ByteSocket, RangeListener } from "../ByteSocket.ts"
import { arena, type ArenaUser, type Broadcast, type BroadcastEncoder, MAX_ARENA_WRITE } from "./arena.ts"
import { Backlog } from "./Backlog.ts"
import { SentMessages } from "./SentMessages.ts"

/** Is told how the writes of a `WriteQueue` progress. */
export interface WriteQueueListener {
  /** A write could not finish at once. This may be called while any queue is written to, so it must run no handler. */
  onWriteBlocked?(): void
  /** That write has finished. `peerReads` is true if this shows that the peer reads, not just that the kernel had room. */
  onWriteDone?(peerReads: boolean): void
  /** The socket has finished writing this many bytes. As with `onWriteBlocked`, it must run no handler. */
  onSent?(bytes: number): void
  /** The queue has written what it can for now. Never called while bytes are being added, so it may run handlers. */
  onFlushed?(): void
}

// A socket that does not write directly reports every write as blocked, whether or not it had to wait. Writes of this
// size soon fill the kernel's buffer unless the peer reads, so only they count as a sign that it does.
const LARGE_WRITE_BYTES = 64 * 1024

let lastId = 0

/**
 * The bytes on their way to one socket. They are collected during a turn of the event loop and written together at its
 * end. The queue sets no limit of its own: its user watches `bytes`, and waits or gives up when there are too many.
 *
 * Bytes leave in this order: the unfinished write, if any; the backlog; this turn's ranges of the arena.
 */
export class WriteQueue implements ArenaUser, RangeListener {
  /** How many bytes the socket has not finished writing. */
  bytes = 0
  readonly id = ++lastId
  registered = false
  private readonly socket: ByteSocket
  private readonly listener: WriteQueueListener
  private readonly maxWriteBytes: number
  /** Whether to end the socket once the queue is empty. */
  private endsSocket = false
  /** The size of the unfinished write, or 0 if there is none. */
  private writing = 0
  /** Set while the unfinished write reads from the arena. */
  private unpinArena: ((canFree: boolean) => void) | undefined = undefined
  private backlog: Backlog | undefined = undefined
  // This turn's ranges of the arena. The latest is `start` to `end`, and earlier ones are pairs of numbers.
  private start = 0
  private end = 0
  private earlierRanges: Array<number> | undefined = undefined
  /** How many messages were added since the queue was last empty. */
  private addedMessages = 0
  /** How many of those have been sent. It exists only while the queue is behind. */
  private sentMessages: SentMessages | undefined = undefined

  /**
   * `maxWriteBytes` is the size of the largest single write. A write shows progress only when it finishes, so it must be
   * small enough for a slow peer to take it within the user's write timeout.
   */
  constructor(socket: ByteSocket, listener: WriteQueueListener, maxWriteBytes = 256 * 1024) {
    this.socket = socket
    this.listener = listener
    this.maxWriteBytes = maxWriteBytes
  }

  /** How many of the messages counted by `countMessage` and `offer` are still queued. */
  get messages(): number {
    return this.bytes === 0 ? 0 : this.addedMessages - (this.sentMessages?.count ?? 0)
  }

  /** The memory that it holds for a socket that is behind. */
  get heldBytes(): number {
    return this.backlog?.heldBytes ?? 0
  }

  /** Whether a sender who can wait should, because more than `limit` is queued or more than memory allows. */
  isOver(limit: number, moreBytes = 0): boolean {
    const bytes = this.bytes + moreBytes
    return bytes > limit || !memory.allows(bytes)
  }

  /** Counts the bytes that are added next as one message. It only affects `messages`. */
  countMessage(): void {
    this.addedMessages++
  }

  /**
   * Adds bytes that the caller has just encoded straight into the arena, which saves a copy:
   *
   *     const start = arena.reserve(maxBytes) // at most MAX_ARENA_WRITE
   *     queue.commit(start, encodeInto(arena.bytes, start))
   */
  commit(start: number, end: number): void {
    arena.directEnd = end
    this.addRange(start, end)
  }

  /** Adds bytes. Small ones are copied. Large ones are not, and must not change until they are sent. */
  add(bytes: Uint8Array): void {
    const { length } = bytes
    if (length === 0) return
    if (length > MAX_ARENA_WRITE) return this.addBuffer(Buffer.from(bytes.buffer, bytes.byteOffset, length), true)
    const start = arena.reserve(length)
    arena.bytes.set(bytes, start)
    this.commit(start, start + length)
  }

  /** Adds a buffer without copying it, so it must not change. Unless it `isShared`, the queue frees it once it is sent. */
  addBuffer(buffer: Buffer, isShared: boolean): void {
    this.moveRangesToBacklog().addBuffer(buffer, isShared)
    this.bytes += buffer.length
    arena.register(this)
  }

  /** Adds a broadcast, or returns false if the queue would then hold more than `limit`. An empty queue takes any size. */
  offer<A>(message: Broadcast<A>, encoder: BroadcastEncoder<A>, limit: number): boolean {
    const { start, end, ownBuffer } = arena.encodeOnce(message, encoder)
    if (this.bytes + end - start > limit && this.bytes > 0) return false
    this.addedMessages++
    if (ownBuffer === undefined) this.addRange(start, end)
    else this.addBuffer(ownBuffer, true)
    return true
  }

  /** Has `onFlushed` called at the end of this turn, even if nothing is added. */
  scheduleFlush(): void {
    arena.register(this)
  }

  /** Adds bytes and starts writing without waiting for the end of the turn. They must not change until they are sent. */
  writeNow(bytes: Uint8Array): void {
    if (this.bytes === 0 && bytes.length > 0 && bytes.length <= this.maxWriteBytes) {
      this.bytes = bytes.length
      return this.write(bytes)
    }
    this.add(bytes)
    this.flush()
  }

  /** Starts writing now, and ends the socket's sending direction once everything is written. Add nothing afterwards. */
  endSocket(): void {
    this.flush()
    this.endsSocket = this.bytes > 0
    if (!this.endsSocket) this.socket.end()
  }

  /** Drops everything that is queued. Call it when the socket has closed. */
  discard(): void {
    this.bytes = this.start = this.end = 0
    this.backlog?.discard()
    this.unpinArena?.(false)
    this.earlierRanges = this.backlog = this.unpinArena = undefined
  }

  // The next four methods are called by the arena and the socket, not by the queue's user.

  releaseRanges(): void {
    const { start, end } = this
    if (start === end) return
    // Only a direct write may happen here. Any other could run code that writes to the arena while it is being reset.
    const { writesDirectly } = this.socket
    const isAllThatIsQueued = this.writing === 0 && this.earlierRanges === undefined && this.backlog === undefined
    if (writesDirectly && isAllThatIsQueued && end - start <= this.maxWriteBytes && arena.mayPin) {
      this.start = this.end = 0
      this.writing = end - start
      return this.socket.writeRange(start, end, this)
    }
    this.moveRangesToBacklog()
    if (writesDirectly) this.writeBacklog()
  }

  onRangeStarted(isFinished: boolean): void {
    if (isFinished) return this.finishWrite()
    this.unpinArena = arena.pin()
    this.listener.onWriteBlocked?.()
  }

  endTurn(): void {
    this.writeBacklog()
    if (this.bytes > 0) {
      ;(this.sentMessages ??= new SentMessages()).checkpoint(this.bytes, this.addedMessages)
    } else {
      this.addedMessages = 0
      this.sentMessages = undefined
      if (this.endsSocket) this.endSocket()
    }
    this.listener.onFlushed?.()
  }

  onWritten(): void {
    const peerReads = this.socket.writesDirectly || this.writing >= LARGE_WRITE_BYTES
    this.unpinArena?.(true)
    this.unpinArena = undefined
    this.finishWrite()
    this.listener.onWriteDone?.(peerReads)
    this.endTurn()
  }

  private addRange(start: number, end: number): void {
    if (this.start === this.end) {
      this.start = start
      arena.register(this)
    } else if (start !== this.end) {
      ;(this.earlierRanges ??= []).push(this.start, this.end)
      this.start = start
    }
    this.end = end
    this.bytes += end - start
  }

  private moveRangesToBacklog(): Backlog {
    const backlog = (this.backlog ??= new Backlog(this.socket.releasesBuffers))
    if (this.start === this.end) return backlog
    const ranges = this.earlierRanges ?? []
    ranges.push(this.start, this.end)
    let left = 0
    for (let index = 0; index < ranges.length; index += 2) left += ranges[index + 1] - ranges[index]
    for (let index = 0; index < ranges.length; index += 2) {
      backlog.addCopy(arena.bytes, ranges[index], ranges[index + 1], left)
      left -= ranges[index + 1] - ranges[index]
    }
    this.start = this.end = 0
    this.earlierRanges = undefined
    return backlog
  }

  private flush(): void {
    this.moveRangesToBacklog()
    this.writeBacklog()
  }

  private writeBacklog(): void {
    while (this.writing === 0 && this.backlog !== undefined) {
      const chunk = this.backlog.take(this.maxWriteBytes)
      if (chunk === undefined) this.backlog = undefined
      else this.write(chunk)
    }
  }

  private write(chunk: Uint8Array): void {
    this.writing = chunk.length
    if (this.socket.write(chunk, this)) this.finishWrite()
    else this.listener.onWriteBlocked?.()
  }

  private finishWrite(): void {
    const length = this.writing
    this.writing = 0
    this.bytes -= length
    this.sentMessages?.onSent(length)
    this.listener.onSent?.(length)
  }
}
