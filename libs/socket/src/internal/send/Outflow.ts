import * as MutableList from "effect/MutableList"
import { Opcode } from "weft/protocol"
import type { Message, SharedMessage } from "#rpc"
import { type Deflater, FIN, RSV1, wholeMessage } from "#protocol"
import { deflateLater, SharedJob, shareDeflated, SMALL_BYTES } from "./deflateJobs.ts"
import type { Outbox } from "./Outbox.ts"

interface Held {
  readonly first: number
  readonly payload: Message | SharedJob
  readonly compress: boolean
  readonly bytes: number
}

// Roughly what an entry takes, so that empty messages fill the outbox too.
const HELD_BYTES = 64
// Small messages add up, and may shrink too well to fill the outbox. After this much, other connections get a turn.
const TURN_BUDGET = 1024 * 1024
const SETUP_COST = 16 * 1024

export interface OutflowOwner {
  /** Masks a frame and queues it in the outbox. */
  emit(first: number, payload: Message): void
  /** zlib failed in the middle of a message. */
  onDefect(defect: unknown): void
}

/**
 * Keeps data frames and the close frame in order when one cannot go straight to the outbox: because an earlier one is
 * with zlib's threads, or because a fragmented message is under way. A connection that does neither has none of these.
 */
export class Outflow {
  /** What waits for zlib, or behind it. */
  queuedBytes = 0
  /** Whole messages that wait for the last fragment of another. */
  parkedBytes = 0
  messages = 0
  /** The kind of fragmented message that is under way. */
  sending: "plain" | "compressed" | undefined = undefined
  readonly deflater: Deflater | undefined
  private readonly owner: OutflowOwner
  private readonly outbox: Outbox
  private readonly queue = MutableList.make<Held>()
  private parked: Array<Held> = []
  private busy = false
  private spent = 0
  private withdraw: (() => void) | undefined = undefined

  constructor(owner: OutflowOwner, outbox: Outbox, deflater: Deflater | undefined) {
    this.owner = owner
    this.outbox = outbox
    this.deflater = deflater
  }

  get isClear(): boolean {
    return !this.busy && this.sending === undefined
  }

  write(message: Message, compress: boolean | undefined): void {
    compress = this.deflater !== undefined && (compress ?? this.deflater.wants(message))
    if (!compress && this.isClear) this.owner.emit(wholeMessage(message), message)
    else this.addMessage(hold(wholeMessage(message), snapshot(message), compress))
  }

  /** For a server's broadcast. `room` is how many bytes may be added. */
  offer(message: SharedMessage, room: number): boolean {
    const { data } = message
    const held = hold(
      wholeMessage(data),
      this.deflater?.wants(data) ? shareDeflated(message, this.deflater) : data,
      false
    )
    if (held.bytes - HELD_BYTES > room) return false
    this.addMessage(data instanceof Uint8Array && held.payload === data ? { ...held, payload: snapshot(data) } : held)
    return true
  }

  /** `compress` counts at a message's first frame. */
  writeFrame(first: number, payload: Message, compress: boolean): void {
    const kind = this.sending ?? (compress && this.deflater !== undefined ? "compressed" : "plain")
    this.sending = first >= FIN ? undefined : kind
    if (kind === "plain" && !this.busy) this.owner.emit(first, payload)
    else this.add(hold(first, snapshot(payload), kind === "compressed"))
    if (this.sending === undefined) for (const held of this.unpark()) this.add(held)
  }

  /** What is parked cannot follow a message that never ends, and is dropped with it. */
  abandonMessage(): void {
    this.unpark()
    this.sending = undefined
  }

  writeClose(payload: Uint8Array): void {
    this.abandonMessage()
    this.add(hold(FIN | Opcode.close, payload, false))
  }

  discard(): void {
    this.abandonMessage()
    MutableList.clear(this.queue)
    this.withdraw?.()
    this.withdraw = undefined
    this.queuedBytes = this.messages = 0
    this.busy = false
  }

  private addMessage(held: Held): void {
    if (this.sending === undefined) return this.add(held)
    this.parked.push(held)
    this.parkedBytes += held.bytes
    this.messages++
  }

  private unpark(): Array<Held> {
    const { parked } = this
    this.parked = []
    this.parkedBytes = 0
    this.messages -= parked.length
    return parked
  }

  private add(held: Held): void {
    MutableList.append(this.queue, held)
    this.count(held, 1)
    this.run()
  }

  private count(held: Held, sign: 1 | -1): void {
    this.queuedBytes += sign * held.bytes
    if ((held.first & 0x88) === FIN) this.messages += sign
  }

  private run(): void {
    while (!this.busy && this.queue.length > 0) {
      const held = MutableList.take(this.queue) as Held
      const { first, payload, compress } = held
      if (payload instanceof SharedJob) {
        if (payload.isReady) this.emitShared(payload)
        else this.withdraw = payload.wait(this.later(held, () => this.emitShared(payload)))
      } else if (compress) {
        this.compress(held, typeof payload === "string" ? Buffer.from(payload) : payload)
      } else {
        this.owner.emit(first, payload)
      }
      if (!this.busy) this.count(held, -1)
    }
  }

  private compress(held: Held, bytes: Uint8Array): void {
    const deflater = this.deflater!
    const fin = held.first >= FIN
    const first = (held.first & 15) === Opcode.continuation ? held.first : held.first | RSV1
    if (bytes.length > SMALL_BYTES) {
      const finish = this.later(held, (deflated) => {
        if (deflated !== undefined) this.owner.emit(first, deflater.commit(bytes, deflated, fin))
        else this.fail()
      })
      this.withdraw = deflateLater(bytes, deflater.options(true), finish)
    } else if ((this.spent += SETUP_COST + bytes.length) <= TURN_BUDGET) {
      this.owner.emit(first, deflater.deflate(bytes, fin))
    } else {
      this.spent = 0
      setImmediate(this.later(held, () => this.owner.emit(first, deflater.deflate(bytes, fin))))
    }
  }

  // What follows a lost frame must not go out as if nothing were missing.
  private fail(): void {
    const queued = MutableList.takeAll(this.queue)
    this.discard()
    for (const held of queued) if (held.first === (FIN | Opcode.close)) this.add(held)
    this.owner.onDefect(new Error("zlib could not compress a message."))
  }

  private emitShared(job: SharedJob): void {
    this.deflater!.forget()
    this.outbox.writeShared(job.bytes)
  }

  // The job belongs to the connection, not to the sender, so an interrupted sender cannot leave it half done.
  private later(held: Held, finish: (deflated?: Buffer) => void): (deflated?: Buffer) => void {
    this.busy = true
    return (deflated) => {
      if (!this.busy) return
      this.withdraw = undefined
      this.count(held, -1)
      finish(deflated)
      this.busy = false
      this.run()
    }
  }
}

// The sender may reuse its bytes as soon as they are queued.
const snapshot = (message: Message): Message => (typeof message === "string" ? message : new Uint8Array(message))

const hold = (first: number, payload: Held["payload"], compress: boolean): Held => {
  const bytes = payload instanceof SharedJob ? payload.bytes.length : Buffer.byteLength(payload)
  return { first, payload, compress, bytes: HELD_BYTES + bytes }
}
