// Keeps compression from blocking the event loop. Large messages go to zlib's threads, long runs of small ones are
// spread over several ticks, and a broadcast is compressed once for all of its subscribers.
import * as Effect from "effect/Effect"
import * as Semaphore from "effect/Semaphore"
import { deflateRaw, deflateRawSync, type ZlibOptions } from "node:zlib"
import type { SharedMessage } from "#rpc"
import {
  type BackgroundDeflation,
  type Deflater,
  encodeFrame,
  RSV1,
  type SharedFrame,
  wholeMessage,
  withoutTail
} from "#protocol"

/** Compressing this much takes about a millisecond. Anything larger goes to zlib's threads. */
const MAX_INLINE_BYTES = 32 * 1024
/**
 * After compressing this much inline, a connection waits for the next tick so that others can run. Backpressure would
 * not stop it, because messages that shrink well may never fill the write queue.
 */
const TICK_BUDGET_BYTES = 1024 * 1024
/** What setting up zlib for one message counts for in that budget. */
const SETUP_COST_BYTES = 16 * 1024

/** Decides where and when one connection's frames are compressed. */
export class BackgroundDeflater implements BackgroundDeflation {
  private spentBytes = 0

  shouldDefer(byteLength: number): boolean {
    return byteLength > MAX_INLINE_BYTES || (this.spentBytes += SETUP_COST_BYTES + byteLength) > TICK_BUDGET_BYTES
  }

  deflate(deflater: Deflater, bytes: Uint8Array, fin: boolean, done: (payload?: Buffer) => void): () => void {
    if (bytes.length > MAX_INLINE_BYTES) {
      return deflateOnThread(bytes, deflater.options(true), (output) =>
        done(output && deflater.commit(bytes, output, fin))
      )
    }
    this.spentBytes = 0
    const nextTick = setImmediate(() => done(deflater.deflate(bytes, fin)))
    return () => clearImmediate(nextTick)
  }
}

// Limits how many jobs run at once in the whole process. Thousands of zlib contexts at once would fragment the memory
// allocator permanently. A limit of three also leaves one of Node's four threads free for other work.
const contexts = Semaphore.makeUnsafe(3)

/**
 * Compresses on one of zlib's threads, and later calls `done` with the result, or with nothing if zlib fails. Returns a
 * function that cancels the job, so that a closed connection leaves no work waiting.
 */
const deflateOnThread = (bytes: Uint8Array, options: ZlibOptions, done: (deflated?: Buffer) => void): (() => void) => {
  const job = Effect.callback<Buffer | undefined>((resume) =>
    deflateRaw(bytes, { ...options, chunkSize: 64 * 1024 }, (error, deflated) =>
      resume(Effect.succeed(error ? undefined : deflated))
    )
  )
  let isWanted = true
  // A running job cannot be stopped, so it is uninterruptible: it must keep its permit until zlib frees its context.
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

/** A broadcast that is compressed without history, so that it suits every subscriber with the same zlib settings. */
class CompressedBroadcast implements SharedFrame {
  bytes: Buffer
  isReady = false
  private readonly first: number
  private readonly options: ZlibOptions
  private readonly waiters = new Set<() => void>()
  private cancelJob: (() => void) | undefined = undefined

  constructor({ data }: SharedMessage, deflater: Deflater) {
    this.bytes = Buffer.from(data)
    this.first = wholeMessage(data)
    this.options = deflater.options(false)
    if (this.bytes.length <= MAX_INLINE_BYTES) this.finish(deflateRawSync(this.bytes, this.options))
  }

  /** A large broadcast is compressed only while somebody waits for it, so those that nobody has room for cannot pile up. */
  wait(waiter: () => void): () => void {
    if (this.waiters.size === 0) this.cancelJob = deflateOnThread(this.bytes, this.options, (done) => this.finish(done))
    this.waiters.add(waiter)
    return () => {
      if (this.waiters.delete(waiter) && this.waiters.size === 0) this.cancelJob!()
    }
  }

  private finish(deflated: Buffer | undefined): void {
    const { first, bytes } = this
    const frame = deflated === undefined ? encodeFrame(first, bytes) : encodeFrame(first | RSV1, withoutTail(deflated))
    // Copy the frame out of Node's buffer pool. Otherwise a stalled subscriber would keep the whole pool alive.
    this.bytes = Buffer.allocUnsafeSlow(frame.length)
    this.bytes.set(frame)
    this.isReady = true
    for (const waiter of this.waiters) waiter()
    this.waiters.clear()
  }
}

// This cache is cleared every tick. The hub keeps messages in its history for much longer, and does not count their
// compressed forms against its memory limit.
const broadcasts = new Map<SharedMessage, Map<number, CompressedBroadcast>>()

/** Returns the compressed form of a broadcast, shared by all connections whose deflaters are of the same `kind`. */
export const compressOnce = (message: SharedMessage, deflater: Deflater): SharedFrame => {
  if (broadcasts.size === 0) setImmediate(() => broadcasts.clear())
  let byKind = broadcasts.get(message)
  if (byKind === undefined) broadcasts.set(message, (byKind = new Map()))
  let frame = byKind.get(deflater.kind)
  if (frame === undefined) byKind.set(deflater.kind, (frame = new CompressedBroadcast(message, deflater)))
  return frame
}
