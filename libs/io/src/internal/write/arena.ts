// The write arena: one reused buffer into which every connection encodes its outgoing messages during a turn of the
// event loop. A `WriteQueue` holds only ranges of it. Messages encoded one after another form a single range, so a
// burst reaches the kernel with no allocation and no further copy. When the turn ends, or the arena fills, every queue
// writes its ranges to its socket or copies them out, and the arena starts again from the beginning.
//
// The arena has two regions. Direct messages, which go to one socket, are in the first. Broadcasts are in the second,
// so that a reply encoded between two broadcasts does not split the range of every subscriber.
import { memory } from "#runtime"
import { freeBuffer } from "../freeBuffer.ts"

const DIRECT_BYTES = 256 * 1024
const TOTAL_BYTES = DIRECT_BYTES + 128 * 1024
/** Large broadcasts take no room in the arena, but it keeps them until a reset. Past this many bytes of them, it resets. */
const MAX_LARGE_BROADCAST_BYTES = 4 * 1024 * 1024
/** The fraction of the memory budget that pinned buffers may take. */
const MAX_PINNED_FRACTION = 1 / 16

/** The most bytes that one message may reserve in the arena. A larger message needs a buffer of its own. */
export const MAX_ARENA_WRITE = 96 * 1024

/** What the arena needs from a `WriteQueue`. */
export interface ArenaUser {
  readonly id: number
  /** Whether it is in the arena's list for this turn. Only the arena changes this. */
  registered: boolean
  /** Writes or copies its ranges now, because the arena is about to be reused. It must run no other code. */
  releaseRanges(): void
  /** Called at the end of the turn, after `releaseRanges`. It may run the application's handlers. */
  endTurn(): void
}

/** Collects the ranges that sockets are given during a reset, to write them together. */
export interface RangeWriter {
  /** Writes them now. It must run no handler. */
  flush(): void
}

/** A message for many sockets. The arena caches its encoding in `encoded`. */
export interface Broadcast<A> {
  readonly data: A
  encoded: unknown
}

/** Turns a broadcast into bytes. Every queue that is offered one broadcast must be given the same encoder. */
export interface BroadcastEncoder<A> {
  /** An upper bound on the encoded size. */
  maxBytes(data: A): number
  /** Encodes into `target` at `start`, and returns where the encoding ends. */
  encodeInto(target: Buffer, start: number, data: A): number
  /** Encodes into a new buffer. It is used for a message that is too large for the arena. */
  encode(data: A): Buffer
}

/** Where a broadcast's bytes are: in a range of the arena, or in `ownBuffer`. Valid until the arena is next reset. */
interface EncodedBroadcast {
  readonly start: number
  readonly end: number
  readonly ownBuffer: Buffer | undefined
}

class Arena {
  /** A reset may replace this buffer, so read the property after reserving room, not before. */
  bytes: Buffer = Buffer.allocUnsafeSlow(TOTAL_BYTES)
  /** Where the last direct message ends. */
  directEnd = 0
  /** The native loop, once it has started. */
  rangeWriter: RangeWriter | undefined = undefined
  private broadcastEnd = DIRECT_BYTES
  private users: Array<ArenaUser> = []
  /** The broadcasts whose cached encoding must be cleared at the next reset. */
  private broadcasts: Array<Broadcast<unknown>> = []
  /** The size of those among them that have a buffer of their own. */
  private largeBroadcastBytes = 0
  private scheduled = false
  private endingTurn = false
  /** The id of the previous turn's user, if that turn had exactly one. */
  private soleUserId: number | undefined = undefined
  private lastView: Buffer | undefined = undefined
  private lastViewStart = 0
  /** Set when unfinished writes still read from `bytes`, which therefore cannot be reused. */
  private pinned: { readonly bytes: Buffer; writes: number; canFree: boolean } | undefined = undefined
  private pinnedBytes = 0

  /** Has `user.endTurn` called at the end of this turn. */
  register(user: ArenaUser): void {
    if (user.registered) return
    user.registered = true
    this.users.push(user)
    this.schedule()
  }

  /** Makes room for a direct message of at most `maxBytes`, and returns where it starts. */
  reserve(maxBytes: number): number {
    if (this.directEnd + maxBytes > DIRECT_BYTES) this.reset()
    return this.directEnd
  }

  /** Encodes a broadcast, or returns the encoding that an earlier subscriber caused. */
  encodeOnce<A>(message: Broadcast<A>, encoder: BroadcastEncoder<A>): EncodedBroadcast {
    if (message.encoded !== undefined) return message.encoded as EncodedBroadcast
    const { data } = message
    const maxBytes = encoder.maxBytes(data)
    let encoded: EncodedBroadcast
    if (maxBytes > MAX_ARENA_WRITE) {
      if (this.largeBroadcastBytes > MAX_LARGE_BROADCAST_BYTES) this.reset()
      this.largeBroadcastBytes += maxBytes
      const buffer = encoder.encode(data)
      encoded = { start: 0, end: buffer.length, ownBuffer: buffer }
    } else {
      if (this.broadcastEnd + maxBytes > TOTAL_BYTES) this.reset()
      const start = this.broadcastEnd
      this.broadcastEnd = encoder.encodeInto(this.bytes, start, data)
      encoded = { start, end: this.broadcastEnd, ownBuffer: undefined }
    }
    this.broadcasts.push(message)
    this.schedule()
    return (message.encoded = encoded)
  }

  /** Returns a range as a buffer. The last one is cached, because most subscribers hold the same range. */
  view(start: number, end: number): Buffer {
    if (this.lastView !== undefined && start === this.lastViewStart && end - start === this.lastView.length) {
      return this.lastView
    }
    this.lastViewStart = start
    return (this.lastView = this.bytes.subarray(start, end))
  }

  /**
   * Call this before handling bytes that a socket has read. It postpones scheduling the end of the turn, so that
   * `endRead` can send the replies at once. If it returns true, `endRead` must be called.
   */
  beginRead(): boolean {
    if (this.scheduled || this.endingTurn || this.soleUserId === undefined) return false
    return (this.scheduled = true)
  }

  /**
   * Ends the turn now if the same single socket was written to in this turn and the previous one. With only one busy
   * socket, waiting for the event loop would batch nothing and only delay the reply.
   */
  endRead(): void {
    const { users } = this
    if (users.length === 1 && users[0].id === this.soleUserId) return this.endTurn()
    this.scheduled = false
    if (users.length > 0 || this.broadcasts.length > 0) this.schedule()
  }

  /** Like `beginRead`, for the reads of all sockets that are ready. If it returns true, `endReads` must be called. */
  beginReads(): boolean {
    return !this.scheduled && (this.scheduled = true)
  }

  /** Ends the turn now, since there is no other read to wait for. */
  endReads(): void {
    this.endTurn()
  }

  /** One small write can pin a whole buffer. So once pins take much memory, queues copy their ranges out instead. */
  get mayPin(): boolean {
    return this.pinnedBytes < MAX_PINNED_FRACTION * memory.maxBytes
  }

  /**
   * Keeps the current buffer from being reused, because an unfinished write still reads from it. Call it only during a
   * reset. It returns the function to call when that write has finished, or with false if it was given up.
   */
  pin(): (canFree: boolean) => void {
    const pinned = (this.pinned ??= { bytes: this.bytes, writes: 0, canFree: true })
    if (pinned.writes++ === 0) this.countPinned(TOTAL_BYTES)
    return (canFree) => {
      pinned.canFree &&= canFree
      if (--pinned.writes > 0) return
      this.countPinned(-TOTAL_BYTES)
      if (pinned.canFree) freeBuffer(pinned.bytes)
    }
  }

  private countPinned(bytes: number): void {
    this.pinnedBytes += bytes
    memory.pools.buffers.add(bytes)
  }

  private schedule(): void {
    if (this.scheduled) return
    this.scheduled = true
    // setImmediate, not nextTick, so that every read of this turn has been answered first.
    setImmediate(this.endTurn)
  }

  private readonly endTurn = (): void => {
    this.reset()
    const { users } = this
    this.users = []
    this.scheduled = false
    this.soleUserId = users.length === 1 ? users[0].id : undefined
    // All are unregistered before any handler runs, so that a queue which a handler writes to registers again.
    for (let index = 0; index < users.length; index++) users[index].registered = false
    this.endingTurn = true
    for (let index = 0; index < users.length; index++) users[index].endTurn()
    this.endingTurn = false
  }

  private reset(): void {
    const { users } = this
    for (let index = 0; index < users.length; index++) users[index].releaseRanges()
    this.rangeWriter?.flush()
    if (this.pinned !== undefined) this.bytes = Buffer.allocUnsafeSlow(TOTAL_BYTES)
    this.pinned = this.lastView = undefined
    this.directEnd = 0
    this.broadcastEnd = DIRECT_BYTES
    if (this.broadcasts.length === 0) return
    for (const message of this.broadcasts) message.encoded = undefined
    this.broadcasts = []
    this.largeBroadcastBytes = 0
  }
}

/** The one arena of this thread. */
export const arena = new Arena()
