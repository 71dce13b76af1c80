import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import type { SharedMessage } from "#rpc"
import { encodeFrame, roomFor } from "#protocol"
import { arena, MAX_ARENA_FRAME, type Tenant } from "./arena.ts"
import { Backlog } from "./Backlog.ts"
import { Tally } from "./Tally.ts"

export interface OutboxOwner {
  /** The socket holds a write that it could not finish at once. */
  onWriteBlocked(): void
  /** It has finished that write. `peerReads` says that this took more than spare room in the kernel. */
  onWriteDone(peerReads: boolean): void
  /** Bytes may have left. Never called from inside `write` or `offer`. */
  onFlushed(): void
  /** The socket has passed these on. */
  onSent?(bytes: number): void
}

const NOTHING = Buffer.alloc(0)

// Other streams do not say whether a write had to wait. Writes of this size soon fill the kernel unless the peer reads.
const BULK_BYTES = 64 * 1024

let lastId = 0

/** The frames on their way to one socket: gathered during a loop turn, and written together at its end. */
export class Outbox implements Tenant {
  /** Bytes that the socket has not passed on yet. */
  bytes = 0
  readonly id = ++lastId
  enlisted = false
  /** Messages queued since the outbox was last empty. */
  private count = 0
  private tally: Tally | undefined = undefined
  /** Whether a write is unfinished. */
  blocked = false
  private readonly socket: Duplex
  private readonly owner: OutboxOwner
  /** A plain socket writes straight to the kernel and runs no other code, so it can be lent a range of the arena. */
  private readonly isPlain: boolean

  // This turn's ranges of the arena: the latest, and pairs of earlier ones. They come after the backlog.
  private start = 0
  private end = 0
  private earlier: Array<number> | undefined = undefined
  private backlog: Backlog | undefined = undefined
  /** Set while the unfinished write reads from an arena. */
  private giveBack: (() => void) | undefined = undefined

  constructor(socket: Duplex, owner: OutboxOwner) {
    this.socket = socket
    this.owner = owner
    this.isPlain = socket instanceof Socket && !("encrypted" in socket)
  }

  get messages(): number {
    return this.bytes === 0 ? 0 : this.count - (this.tally?.gone ?? 0)
  }

  /** Queues a frame. The payload is copied. */
  write(first: number, payload: string | Uint8Array, mask: number | undefined): void {
    if ((first & 0x88) === 0x80) this.count++
    if (roomFor(payload) > MAX_ARENA_FRAME) return this.addBuffer(encodeFrame(first, payload, mask), false)
    const start = arena.writeDirect(first, payload, mask)
    this.addRange(start, arena.directEnd)
  }

  /** Queues a broadcast unless that would pass `limit`. An empty outbox takes any. */
  offer(message: SharedMessage, limit: number): boolean {
    const { start, end, own } = arena.share(message)
    if (this.bytes + end - start > limit && this.bytes > 0) return false
    this.count++
    if (own === undefined) this.addRange(start, end)
    else this.addBuffer(own, true)
    return true
  }

  /** Queues a whole message whose frame others share, and nobody changes. */
  writeShared(frame: Buffer): void {
    this.count++
    this.addBuffer(frame, true)
  }

  /** Asks for `onFlushed` at the end of this turn. */
  touch(): void {
    arena.enlist(this)
  }

  discard(): void {
    this.bytes = this.start = this.end = 0
    this.earlier = this.backlog = undefined
  }

  vacate(): void {
    const { start, end } = this
    if (start === end) return
    if (this.isPlain && !this.blocked && this.earlier === undefined && this.backlog === undefined) {
      this.start = this.end = 0
      this.send(arena.view(start, end))
      if (this.blocked) this.giveBack = arena.lend()
      return
    }
    this.moveToBacklog()
    if (this.isPlain) this.sendBacklog()
  }

  endTurn(): void {
    this.sendBacklog()
    if (this.bytes > 0) {
      ;(this.tally ??= new Tally()).mark(this.bytes, this.count)
    } else {
      this.count = 0
      this.tally = undefined
    }
    this.owner.onFlushed()
  }

  private addRange(start: number, end: number): void {
    if (this.start === this.end) {
      this.start = start
      arena.enlist(this)
    } else if (start !== this.end) {
      ;(this.earlier ??= []).push(this.start, this.end)
      this.start = start
    }
    this.end = end
    this.bytes += end - start
  }

  private addBuffer(frame: Buffer, isShared: boolean): void {
    this.moveToBacklog().keep(frame, isShared)
    this.bytes += frame.length
    arena.enlist(this)
  }

  private moveToBacklog(): Backlog {
    const backlog = (this.backlog ??= new Backlog(this.socket instanceof Socket))
    if (this.start === this.end) return backlog
    const ranges = this.earlier ?? []
    ranges.push(this.start, this.end)
    let left = 0
    for (let index = 0; index < ranges.length; index += 2) left += ranges[index + 1] - ranges[index]
    for (let index = 0; index < ranges.length; index += 2) {
      backlog.copy(arena.bytes, ranges[index], ranges[index + 1], left)
      left -= ranges[index + 1] - ranges[index]
    }
    this.start = this.end = 0
    this.earlier = undefined
    return backlog
  }

  private sendBacklog(): void {
    while (!this.blocked && this.backlog !== undefined) {
      const piece = this.backlog.take()
      if (piece === undefined) this.backlog = undefined
      else this.send(piece)
    }
  }

  private countOff(length: number): void {
    this.bytes -= length
    this.tally?.countOff(length)
    this.owner.onSent?.(length)
  }

  private send(piece: Buffer): void {
    const { length } = piece
    if (this.isPlain) {
      // A callback costs a tick, and the kernel nearly always takes everything. If not, an empty write carries one.
      this.socket.write(piece)
      // A socket that has failed holds nothing either.
      if (this.socket.writableLength === 0 && this.socket.writable) {
        this.countOff(length)
        return
      }
      piece = NOTHING
    }
    this.blocked = true
    this.owner.onWriteBlocked()
    this.socket.write(piece, (error) => {
      if (error || this.socket.destroyed) return
      this.blocked = false
      this.giveBack?.()
      this.giveBack = undefined
      this.countOff(length)
      this.owner.onWriteDone(this.isPlain || length >= BULK_BYTES)
      this.endTurn()
    })
  }
}
