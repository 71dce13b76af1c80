// Compression that is too large for the event loop, or that many connections share.
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { deflateRaw, deflateRawSync, type ZlibOptions } from "node:zlib"
import type { SharedMessage } from "#rpc"
import { type Deflater, encodeFrame, RSV1, wholeMessage, withoutTail } from "#protocol"

/** More than this takes about a millisecond, and goes to zlib's threads. */
export const SMALL_BYTES = 32 * 1024

// Thousands of zlib contexts at once fragment the allocator for good. Three also leave one of Node's four threads free.
const contexts = Semaphore.makeUnsafe(3)

/**
 * `done` is never called during this call. It gets nothing if zlib fails. The function that comes back withdraws the
 * job, so that connections which have gone leave no work in the line.
 */
export const deflateLater = (
  bytes: Uint8Array,
  options: ZlibOptions,
  done: (deflated?: Buffer) => void
): (() => void) => {
  const job = Effect.callback<Buffer | undefined>((resume) =>
    deflateRaw(bytes, { ...options, chunkSize: 64 * 1024 }, (error, deflated) =>
      resume(Effect.succeed(error ? undefined : deflated))
    )
  )
  let isWanted = true
  // A job that has begun keeps its permit for as long as it has its context.
  const fiber = Effect.runFork(contexts.withPermit(Effect.uninterruptible(job)))
  fiber.addObserver((exit) =>
    queueMicrotask(() => {
      if (isWanted) done(exit._tag === "Success" ? exit.value : undefined)
    })
  )
  return () => {
    isWanted = false
    fiber.interruptUnsafe()
  }
}

/** One broadcast, compressed with no history so that it suits every subscriber whose deflater is of one kind. */
export class SharedJob {
  /** The whole frame once `isReady`, and until then the message. */
  bytes: Buffer
  isReady = false
  private readonly first: number
  private readonly options: ZlibOptions
  private readonly waiters = new Set<() => void>()
  private withdraw: (() => void) | undefined = undefined

  constructor({ data }: SharedMessage, deflater: Deflater) {
    this.bytes = Buffer.from(data)
    this.first = wholeMessage(data)
    this.options = deflater.options(false)
    if (this.bytes.length <= SMALL_BYTES) this.finish(deflateRawSync(this.bytes, this.options))
  }

  /** A large one is compressed only while somebody waits, so broadcasts that nobody has room for cannot pile up. */
  wait(waiter: () => void): () => void {
    if (this.waiters.size === 0) this.withdraw = deflateLater(this.bytes, this.options, (done) => this.finish(done))
    this.waiters.add(waiter)
    return () => {
      if (this.waiters.delete(waiter) && this.waiters.size === 0) this.withdraw!()
    }
  }

  private finish(deflated: Buffer | undefined): void {
    const { first, bytes } = this
    const frame = deflated === undefined ? encodeFrame(first, bytes) : encodeFrame(first | RSV1, withoutTail(deflated))
    // Out of Node's pool, all of which a stalled subscriber would keep alive.
    this.bytes = Buffer.allocUnsafeSlow(frame.length)
    this.bytes.set(frame)
    this.isReady = true
    for (const waiter of this.waiters) waiter()
    this.waiters.clear()
  }
}

// Kept for one turn only: the hub's history outlives it, and counts none of this against its cap.
const jobs = new Map<SharedMessage, Map<number, SharedJob>>()

export const shareDeflated = (message: SharedMessage, deflater: Deflater): SharedJob => {
  if (jobs.size === 0) setImmediate(() => jobs.clear())
  let byKind = jobs.get(message)
  if (byKind === undefined) jobs.set(message, (byKind = new Map()))
  let job = byKind.get(deflater.kind)
  if (job === undefined) byKind.set(deflater.kind, (job = new SharedJob(message, deflater)))
  return job
}
