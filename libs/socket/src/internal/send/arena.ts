// All the frames of one loop turn are written into one reused buffer, and an outbox holds only ranges of it. Frames
// written one after another form one range, so a burst reaches the kernel with no allocation and no further copy.
// Broadcasts have a region of their own, so that replies sent between them do not break every subscriber's range.
import type { SharedMessage } from "#rpc"
import { encodeFrame, roomFor, wholeMessage, writeFrame } from "#protocol"
import { free } from "../free.ts"

const DIRECT_BYTES = 256 * 1024
const TOTAL_BYTES = DIRECT_BYTES + 128 * 1024

/** A frame that may need more room than this gets a buffer of its own. */
export const MAX_ARENA_FRAME = 96 * 1024

/** Holds ranges of the arena during a turn. */
export interface Tenant {
  readonly id: number
  enlisted: boolean
  /** Gives up its ranges now, running no other code. */
  vacate(): void
  /** Called at the end of the turn, after `vacate`. It may run handlers. */
  endTurn(): void
}

/** A broadcast's frame: a range of the arena, or all of `own`. It lasts until the arena is next emptied. */
export class SharedFrame {
  readonly start: number
  readonly end: number
  readonly own: Buffer | undefined

  constructor(start: number, end: number, own?: Buffer) {
    this.start = start
    this.end = end
    this.own = own
  }
}

class Arena {
  bytes: Buffer = Buffer.allocUnsafeSlow(TOTAL_BYTES)
  /** Where the last direct frame ended. */
  directEnd = 0
  private sharedEnd = DIRECT_BYTES
  private tenants: Array<Tenant> = []
  private shared: Array<SharedMessage> = []
  private scheduled = false
  private ending = false
  /** The id of the last turn's tenant, if it had only one. */
  private lone: number | undefined = undefined
  private lastView: Buffer | undefined = undefined
  private lastStart = 0
  private loan: { readonly bytes: Buffer; users: number } | undefined = undefined

  enlist(tenant: Tenant): void {
    if (tenant.enlisted) return
    tenant.enlisted = true
    this.tenants.push(tenant)
    this.schedule()
  }

  /** Writes a frame that ends at `directEnd`, and returns its start. */
  writeDirect(first: number, payload: string | Uint8Array, mask: number | undefined): number {
    if (this.directEnd + roomFor(payload) > DIRECT_BYTES) this.empty()
    const start = this.directEnd
    this.directEnd = writeFrame(this.bytes, start, first, payload, mask)
    return start
  }

  /** Server frames carry no mask, so one encoding serves every subscriber. */
  share(message: SharedMessage): SharedFrame {
    if (message.encoded instanceof SharedFrame) return message.encoded
    const { data } = message
    let frame: SharedFrame
    if (roomFor(data) > MAX_ARENA_FRAME) {
      const own = encodeFrame(wholeMessage(data), data)
      frame = new SharedFrame(0, own.length, own)
    } else {
      if (this.sharedEnd + roomFor(data) > TOTAL_BYTES) this.empty()
      frame = new SharedFrame(this.sharedEnd, writeFrame(this.bytes, this.sharedEnd, wholeMessage(data), data))
      this.sharedEnd = frame.end
    }
    this.shared.push(message)
    this.schedule()
    return (message.encoded = frame)
  }

  /** Subscribers mostly hold the same range, and can share one view of it. */
  view(start: number, end: number): Buffer {
    if (this.lastView !== undefined && start === this.lastStart && end - start === this.lastView.length) {
      return this.lastView
    }
    this.lastStart = start
    return (this.lastView = this.bytes.subarray(start, end))
  }

  /** Puts off the scheduling of the turn's end while a read is answered. If it gives true, `release` must follow. */
  hold(): boolean {
    if (this.scheduled || this.ending || this.lone === undefined) return false
    return (this.scheduled = true)
  }

  /** With one busy socket, waiting for the end of the loop's turn would gather nothing and only delay the answer. */
  release(): void {
    const { tenants } = this
    if (tenants.length === 1 && tenants[0].id === this.lone) return this.endTurn()
    this.scheduled = false
    if (tenants.length > 0 || this.shared.length > 0) this.schedule()
  }

  /** For a tenant whose socket still reads from these bytes as it vacates. It calls the result when that is over. */
  lend(): () => void {
    const loan = (this.loan ??= { bytes: this.bytes, users: 0 })
    loan.users++
    return () => {
      if (--loan.users === 0) free(loan.bytes)
    }
  }

  private schedule(): void {
    if (this.scheduled) return
    this.scheduled = true
    // Later than nextTick, so that every read of this turn has been answered first.
    setImmediate(this.endTurn)
  }

  private readonly endTurn = (): void => {
    this.empty()
    const { tenants } = this
    this.tenants = []
    this.scheduled = false
    this.lone = tenants.length === 1 ? tenants[0].id : undefined
    // All leave the list before any handler runs, so that one that is written to meanwhile enlists again.
    for (let index = 0; index < tenants.length; index++) tenants[index].enlisted = false
    this.ending = true
    for (let index = 0; index < tenants.length; index++) tenants[index].endTurn()
    this.ending = false
  }

  private empty(): void {
    const { tenants } = this
    for (let index = 0; index < tenants.length; index++) tenants[index].vacate()
    if (this.loan !== undefined) this.bytes = Buffer.allocUnsafeSlow(TOTAL_BYTES)
    this.loan = this.lastView = undefined
    this.directEnd = 0
    this.sharedEnd = DIRECT_BYTES
    if (this.shared.length === 0) return
    for (const message of this.shared) message.encoded = undefined
    this.shared = []
  }
}

export const arena = new Arena()
