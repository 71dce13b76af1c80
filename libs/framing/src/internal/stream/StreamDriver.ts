// The state behind a `ByteStream`: its socket, its buffers, its idle timer, and the fibers that wait to read or to drain.
import type * as Clock from "effect/Clock"
import * as Deferred from "effect/Deferred"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import { Socket } from "node:net"
import type { Duplex } from "node:stream"
import { NodeSocket, type OnDemandListener, WriteQueue, type WriteQueueListener } from "#io"
import { checkLimit, Timer } from "#runtime"
import { ConnectFailed, IdleTimeout, type ReadError, StreamFailed, type WriteError } from "../../errors.ts"
import { InputBuffer } from "../codec/InputBuffer.ts"
import type { Framing } from "../codec/types.ts"
import type { Options } from "./types.ts"

/** A fiber that is waiting for a frame, or for unsent bytes to leave. */
interface Waiter {
  /** Resumes the fiber if its result is ready, and returns whether it was. */
  readonly tryResume: () => boolean
  readonly fail: (error: WriteError) => void
}

/** Throws if a size is out of range. */
export const checkOptions = (options: Options): void => {
  checkLimit("maxBufferedBytes", options.maxBufferedBytes ?? 0, 0)
  checkLimit("readBytes", options.readBytes ?? 1)
  checkLimit("sendBufferBytes", options.sendBufferBytes ?? 0, 0)
}

/**
 * Connects a socket to the fibers that use it. It takes bytes from the socket only while a fiber is waiting for a frame,
 * so a program that does not read slows its peer down.
 */
export class StreamDriver implements OnDemandListener, WriteQueueListener {
  readonly input = new InputBuffer()
  /** The socket and its queue are replaced when TLS starts. */
  socket!: NodeSocket
  queue!: WriteQueue
  /** The first fatal error. Frames that arrived before it can still be read. */
  failure: StreamFailed | ConnectFailed | undefined
  /** True while nothing may be read or written: during a TLS handshake, and after `stop`. */
  suspended = false
  lingerMillis = 3_600_000
  /** Completes when the idle timeout next passes. It is then replaced. */
  nextIdle = Deferred.makeUnsafe<void>()
  private paused = false
  private batch = false
  private readBytes = 8192
  private sendBufferBytes = 65_536
  private idleMillis = 0
  private readonly idleTimer: Timer
  /** Calls of `read`, in the order in which they began. */
  private readonly reads = new Set<Waiter>()
  /** Reads made by `frames`. They are served only while `reads` is empty. */
  private readonly backgroundReads = new Set<Waiter>()
  private readonly drains = new Set<Waiter>()
  private connecting: boolean
  private servingReads = false
  private outputEnded = false
  private stopped = false

  constructor(stream: Duplex, clock: Clock.Clock) {
    this.idleTimer = new Timer(clock, () => this.onIdle())
    this.connecting = stream instanceof Socket && stream.connecting
    if (this.connecting) stream.once("connect", () => (this.connecting = false))
    this.attach(stream)
  }

  /** Starts to use a stream: first the original one, and later the TLS stream on top of it. */
  attach(stream: Duplex): void {
    this.socket = new NodeSocket(stream)
    const queue = (this.queue = new WriteQueue(this.socket, this))
    this.suspended = false
    this.socket.listenOnDemand(this)
    // Unsent bytes count against the memory budget until they are discarded. `onSocketClose` cannot do that, because it
    // is not called after `stop`.
    stream.once("close", () => queue.discard())
    if (stream.destroyed) this.onSocketClose()
    this.serveReads()
  }

  configure(options: Options): void {
    checkOptions(options)
    this.input.maxBufferedBytes = options.maxBufferedBytes ?? this.input.maxBufferedBytes
    this.readBytes = options.readBytes ?? this.readBytes
    this.paused = options.paused ?? this.paused
    this.batch = options.batch ?? this.batch
    this.sendBufferBytes = options.sendBufferBytes ?? this.sendBufferBytes
    this.lingerMillis = Duration.toMillis(options.linger ?? this.lingerMillis)
    if (options.noDelay !== undefined) this.socket.setNoDelay(options.noDelay)
    if (options.idleTimeout !== undefined) {
      this.idleMillis = Duration.toMillis(options.idleTimeout)
      this.idleTimer.clear()
      this.restartIdleTimer()
    }
    this.serveReads()
  }

  /** Waits for a frame. A background read lets other reads go first, and starts only when there is at least one byte. */
  read<A>(framing: Framing<A>, inBackground: boolean): Effect.Effect<A, ReadError> {
    const poll = (): Result.Result<A, ReadError> | undefined => {
      const { input, socket } = this
      if (this.suspended) return this.failure && Result.fail(this.failure)
      do {
        if (socket.inputEnded) input.ended = true
        const result = inBackground ? input.nextOfMany(framing) : input.next(framing)
        if (result) return result
      } while (this.takeBytes())
      // While paused, the socket may still hold frames from before the failure.
      return this.failure && !(this.paused && socket.stream.readableLength > 0) ? Result.fail(this.failure) : undefined
    }
    return this.wait(inBackground ? this.backgroundReads : this.reads, poll, () => this.serveReads())
  }

  /** Queues a frame, then waits while more than `sendBufferBytes` are unsent. */
  write(frame: Uint8Array): Effect.Effect<void, WriteError> {
    if (this.outputEnded || this.socket.stream.writableEnded) return Effect.fail(new StreamFailed({ reason: "closed" }))
    if (this.batch) this.queue.add(frame)
    else this.queue.writeNow(frame)
    return this.drain(this.sendBufferBytes)
  }

  /** Ends the sending direction, and waits until everything is sent. */
  end(): Effect.Effect<void, WriteError> {
    this.outputEnded = true
    this.queue.endSocket()
    return this.drain(0)
  }

  /** Waits until at most `lowWaterBytes` are unsent. */
  drain(lowWaterBytes: number): Effect.Effect<void, WriteError> {
    const poll = (): Result.Result<void, WriteError> | undefined => {
      if (this.failure) return Result.fail(this.failure)
      return this.queue.bytes <= lowWaterBytes ? Result.void : undefined
    }
    return Effect.suspend(() => {
      const result = poll()
      return result ? Effect.fromResult(result) : this.wait(this.drains, poll, () => this.onFlushed())
    })
  }

  fail(failure: StreamFailed | ConnectFailed): void {
    this.failure ??= failure
    this.serveReads()
    this.onFlushed()
  }

  /** Fails every present and future operation, because the scope has closed. The queue keeps writing. */
  stop(): void {
    this.stopped = this.suspended = true
    this.idleTimer.clear()
    this.socket.stopListening()
    this.fail(new StreamFailed({ reason: "closed" }))
  }

  onSocketReadable(): void {
    this.serveReads()
  }

  onSocketEnd(): void {
    this.serveReads()
  }

  onSocketError(cause: Error): void {
    const isTls = "code" in cause && /^ERR_(SSL|TLS)_/.test(String(cause.code))
    const reason = isTls ? "tls" : "io"
    this.fail(this.connecting ? new ConnectFailed({ cause }) : new StreamFailed({ reason, cause }))
  }

  onSocketClose(): void {
    const { errored, readableEnded, writableFinished } = this.socket.stream
    if (readableEnded && writableFinished) return this.serveReads()
    this.onSocketError(errored ?? new Error("it was destroyed"))
  }

  onSent(): void {
    this.restartIdleTimer()
  }

  onFlushed(): void {
    for (const waiter of Array.from(this.drains)) waiter.tryResume()
  }

  private onIdle(): void {
    this.restartIdleTimer()
    const error = new IdleTimeout({ millis: this.idleMillis })
    // Only the first read fails. Those behind it have not begun to wait for the peer.
    for (const waiter of [this.firstRead(), ...this.drains]) waiter?.fail(error)
    this.serveReads()
    const { nextIdle } = this
    this.nextIdle = Deferred.makeUnsafe()
    Deferred.doneUnsafe(nextIdle, Effect.void)
  }

  private restartIdleTimer(): void {
    if (this.idleMillis > 0 && !this.stopped) this.idleTimer.setIn(this.idleMillis)
  }

  private serveReads(): void {
    // A fiber that is resumed here may read again at once. The loop that is already running then serves it.
    if (this.servingReads) return
    this.servingReads = true
    try {
      while (this.firstRead()?.tryResume());
    } finally {
      this.servingReads = false
    }
  }

  private firstRead(): Waiter | undefined {
    return (this.reads.size > 0 ? this.reads : this.backgroundReads).values().next().value
  }

  /** Moves bytes from the socket to the input buffer, and returns whether there were any. */
  private takeBytes(): boolean {
    const chunk = this.paused ? undefined : this.socket.read(this.readBytes)
    if (chunk === undefined) return false
    this.input.push(chunk)
    this.restartIdleTimer()
    return true
  }

  /** Suspends the fiber in `waiters` until `poll` returns a result. `serve` polls those waiters. */
  private wait<A, E>(
    waiters: Set<Waiter>,
    poll: () => Result.Result<A, E> | undefined,
    serve: () => void
  ): Effect.Effect<A, E | WriteError> {
    return Effect.callback((resume) => {
      const finish = (effect: Effect.Effect<A, E | WriteError>): void => {
        if (waiters.delete(waiter)) resume(effect)
      }
      const waiter: Waiter = {
        fail: (error) => finish(Effect.fail(error)),
        tryResume: () => {
          try {
            const result = poll()
            if (!result) return false
            finish(Effect.fromResult(result))
          } catch (defect) {
            finish(Effect.die(defect))
          }
          return true
        }
      }
      waiters.add(waiter)
      serve()
      // On interruption, the next waiter gets its turn.
      return Effect.sync(() => {
        waiters.delete(waiter)
        serve()
      })
    })
  }
}
