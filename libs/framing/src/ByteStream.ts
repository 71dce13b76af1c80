import * as Cause from "effect/Cause"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type * as Stream from "effect/Stream"
import { createServer, type Socket } from "node:net"
import type { Duplex, Readable, Writable } from "node:stream"
import type * as Tls from "node:tls"
import { checkLimit, RateLimitedLog } from "#runtime"
import { BindFailed, type ConnectFailed, type ReadError, type Unframeable, type WriteError } from "./errors.ts"
import type { Framing } from "./Framing.ts"
import { dial } from "./internal/dial.ts"
import { joinPipes } from "./internal/joinPipes.ts"
import { checkOptions, open } from "./internal/open.ts"

/** An open socket or pipe. Each read and write names its framing, so one stream can mix them. */
export interface ByteStream {
  /** The peer's numeric address, on TCP. */
  readonly remoteAddress: string | undefined
  /** The next frame. Reads are served in the order in which they began, and one that is interrupted takes no bytes. */
  readonly read: <A>(framing: Framing<A>) => Effect.Effect<A, ReadError>
  /** The frames that no `read` is waiting for, until the input ends between two of them. */
  readonly frames: <A>(framing: Framing<A>) => Stream.Stream<A, ReadError>
  /** Looks at the bytes that were taken in and are not part of a frame yet: after a failed read, what it had got. */
  readonly unread: Effect.Effect<Uint8Array>
  /** Queues a frame, then waits while more than `sendBufferBytes` are unsent. */
  readonly write: <A>(framing: Framing<A>, value: NoInfer<A>) => Effect.Effect<void, WriteError | Unframeable>
  /** Waits until at most `lowWaterBytes` (default 0) are unsent. Sent means given to the system, not received. */
  readonly drain: (lowWaterBytes?: number) => Effect.Effect<void, WriteError>
  /** Ends the writing side once the queue is sent, under TLS with a close-notify. Reading goes on. */
  readonly end: Effect.Effect<void, WriteError>
  /** Waits for the next time that `idleTimeout` passes, whether or not a read is waiting. */
  readonly idle: Effect.Effect<void>
  /** Changes the given options, and keeps the others. */
  readonly configure: (options: Options) => Effect.Effect<void>
  /** Starts TLS. Unread bytes go to the handshake, other reads and writes wait for it, and its failure is final. */
  readonly startTls: (options: TlsOptions) => Effect.Effect<void, WriteError>
}

/** Each of these can be changed while the stream is open. */
export interface Options {
  /** How long nothing may be read or written before waiting reads and writes fail with `IdleTimeout`. Default `Infinity`, which is off. */
  readonly idleTimeout?: Duration.Input | undefined
  /** The most input that a read may need, whatever its framing allows. Default: only the framing's cap. */
  readonly maxBufferedBytes?: number | undefined
  /** The most bytes taken from Node's buffer at a time. Default 8192. */
  readonly readBytes?: number | undefined
  /** Takes no more input while true. */
  readonly paused?: boolean | undefined
  /** The unsent bytes above which `write` waits. Default 64 KiB. */
  readonly sendBufferBytes?: number | undefined
  /** Joins the writes of one turn of the event loop. Default false. */
  readonly batch?: boolean | undefined
  /** Sets TCP_NODELAY. Default: as the socket has it. */
  readonly noDelay?: boolean | undefined
  /** How long unsent bytes keep flushing after the scope closes. 0 discards them. Default 1 hour. */
  readonly linger?: Duration.Input | undefined
}

/** A role, with Node's TLS options for it. A client checks the certificate against `host`, by default the one dialled. */
export type TlsOptions = {
  /** For the handshake. Default 10 seconds. */
  readonly timeout?: Duration.Input | undefined
} & (
  | ({
      /** This side's part in the handshake. */
      readonly role: "client"
    } & Omit<Tls.ConnectionOptions, "timeout" | "socket" | "port" | "path">)
  | ({
      /** This side's part in the handshake. */
      readonly role: "server"
    } & Omit<Tls.TlsOptions, "handshakeTimeout" | "secureContext">)
)

/** Where to connect over TCP. */
export interface HostOptions {
  /** A name or an IP address. */
  readonly host: string
  /** A number, or a name from /etc/services. */
  readonly port: number | string
  /** The IP versions to try, in order. Default `[4, 6]`. */
  readonly families?: ReadonlyArray<4 | 6> | undefined
  /** Gives a name's numeric addresses, in place of the system's resolver. */
  readonly lookup?: ((host: string) => Promise<ReadonlyArray<string>>) | undefined
}

/** A host and port, or the path of a Unix socket. */
export type ConnectOptions = (
  | HostOptions
  | {
      /** The path of a Unix socket. */
      readonly socketPath: string
    }
) &
  Options & {
    /** For the lookup, and again for each address. Default 10 seconds. */
    readonly connectTimeout?: Duration.Input | undefined
    /** Runs on each socket before it connects. */
    readonly setup?: ((socket: Socket) => void) | undefined
    /** Runs on each new connection. If it gives false or fails, the next address is tried. */
    readonly accept?: ((stream: ByteStream) => Effect.Effect<boolean, unknown>) | undefined
  }

/** Connects, until the scope closes. */
export const connect = (options: ConnectOptions): Effect.Effect<ByteStream, ConnectFailed, Scope.Scope> => dial(options)

/** Takes over a Node stream until the scope closes. It may still be connecting. */
export const fromDuplex = (duplex: Duplex, options: Options = {}): Effect.Effect<ByteStream, never, Scope.Scope> =>
  open(duplex, options)

/** Takes over two pipes until the scope closes: a child's `stdout` and `stdin`, or this process's `stdin` and `stdout`. */
export const fromPipes = (
  readable: Readable,
  writable: Writable,
  options: Options = {}
): Effect.Effect<ByteStream, never, Scope.Scope> => Effect.suspend(() => open(joinPipes(readable, writable), options))

/** A port (0 for any free one; on 127.0.0.1 unless `host` says otherwise), or the path of a Unix socket. */
export type ListenOptions = (
  | {
      /** 0 picks a free one. */
      readonly port: number
      readonly host?: string | undefined
    }
  | {
      /** The path of a Unix socket. */
      readonly socketPath: string
    }
) &
  Options & {
    /** Further connections are closed at once. Default 10,000. */
    readonly maxConnections?: number | undefined
  }

/**
 * Runs `handle` for each connection, in a scope that closes when it returns, and gives the port (0 for a path). A
 * handler's failure is logged at debug level and a defect as an error, each at most ten times a minute.
 */
export const listen: <E, R>(
  options: ListenOptions,
  handle: (stream: ByteStream) => Effect.Effect<unknown, E, R>
) => Effect.Effect<{ readonly port: number }, BindFailed, Exclude<R, Scope.Scope> | Scope.Scope> = Effect.fnUntraced(
  function* <E, R>(options: ListenOptions, handle: (stream: ByteStream) => Effect.Effect<unknown, E, R>) {
    checkOptions(options)
    // Node would take an empty host for every interface.
    if ("port" in options && options.host === "") {
      throw new RangeError("host is empty. Leave it out for 127.0.0.1, or use 0.0.0.0 for every interface.")
    }
    const log = new RateLimitedLog(yield* Effect.context())
    yield* Effect.addFinalizer(() => Effect.sync(() => log.flush()))
    const run = yield* FiberSet.makeRuntime<Exclude<R, Scope.Scope>>()
    const serve = (socket: Socket): Effect.Effect<unknown, never, Exclude<R, Scope.Scope>> =>
      Effect.scoped(Effect.flatMap(open(socket, options), handle)).pipe(
        Effect.catch((error) =>
          Effect.sync(() =>
            log.write("handler failures", "Debug", "A byte stream's handler failed.", {}, Cause.fail(error))
          )
        ),
        Effect.catchDefect((defect) =>
          Effect.sync(() =>
            log.write("handler defects", "Error", "A byte stream's handler died.", {}, Cause.die(defect))
          )
        )
      )
    const server = createServer({ allowHalfOpen: true }, (socket) => void run(serve(socket)))
    server.maxConnections = checkLimit("maxConnections", options.maxConnections ?? 10_000)
    server.on("drop", () => {
      log.write("refusals", "Warn", `Refused a client: maxConnections is ${server.maxConnections}.`, {})
    })
    yield* Effect.acquireRelease(
      Effect.callback<void, BindFailed>((resume) => {
        server.on("error", (cause) => {
          if (server.listening)
            log.write("accept errors", "Warn", "A connection could not be accepted.", {}, Cause.fail(cause))
          else resume(Effect.fail(new BindFailed({ cause })))
        })
        const at =
          "port" in options ? { port: options.port, host: options.host ?? "127.0.0.1" } : { path: options.socketPath }
        server.listen(at, () => resume(Effect.void))
      }),
      () => Effect.sync(() => server.close())
    )
    const address = server.address()
    return { port: typeof address === "object" && address ? address.port : 0 }
  }
)
