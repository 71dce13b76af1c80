// Opens byte streams, which carry frames over a socket or a pipe. Their methods are in `internal/stream/types.ts`.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { createServer } from "node:net"
import type { Duplex, Readable, Writable } from "node:stream"
import { checkLimit, RateLimitedLog } from "#runtime"
import { BindFailed, type ConnectFailed } from "./errors.ts"
import { dial } from "./internal/stream/dial.ts"
import { joinPipes } from "./internal/stream/joinPipes.ts"
import { open } from "./internal/stream/open.ts"
import { checkOptions } from "./internal/stream/StreamDriver.ts"
import type { ByteStream, ConnectOptions, Options } from "./internal/stream/types.ts"

export type { ByteStream, ConnectOptions, HostOptions, Options, TlsOptions } from "./internal/stream/types.ts"

/** Opens a connection, which lasts until the scope closes. */
export const connect = (options: ConnectOptions): Effect.Effect<ByteStream, ConnectFailed, Scope.Scope> => dial(options)

/** Takes over a Node stream until the scope closes. The stream may still be connecting. */
export const fromDuplex = (duplex: Duplex, options: Options = {}): Effect.Effect<ByteStream, never, Scope.Scope> =>
  open(duplex, options)

/** Takes over two pipes until the scope closes: a child's `stdout` and `stdin`, or this process's `stdin` and `stdout`. */
export const fromPipes = (
  readable: Readable,
  writable: Writable,
  options: Options = {}
): Effect.Effect<ByteStream, never, Scope.Scope> => Effect.suspend(() => open(joinPipes(readable, writable), options))

/** Where to listen: on a port, by default of 127.0.0.1, or at the path of a Unix socket. */
export type ListenOptions = (
  | {
      /** 0 picks a free one. */
      readonly port: number
      /** The address to listen on. Default 127.0.0.1. */
      readonly host?: string | undefined
    }
  | {
      /** The path of a Unix socket. */
      readonly socketPath: string
    }
) &
  Options & {
    /** Connections beyond this many are closed at once. Default 10,000. */
    readonly maxConnections?: number | undefined
  }

/**
 * Listens until the scope closes, and returns the port (0 for a Unix socket). It runs `handle` for each connection, and
 * closes the connection when `handle` ends. A handler's failure is logged at debug level and a defect as an error, each
 * at most ten times a minute.
 */
export const listen: <E, R>(
  options: ListenOptions,
  handle: (stream: ByteStream) => Effect.Effect<unknown, E, R>
) => Effect.Effect<{ readonly port: number }, BindFailed, Exclude<R, Scope.Scope> | Scope.Scope> = Effect.fnUntraced(
  function* <E, R>(options: ListenOptions, handle: (stream: ByteStream) => Effect.Effect<unknown, E, R>) {
    checkOptions(options)
    // Node would treat an empty host as every interface.
    if ("port" in options && options.host === "") {
      throw new RangeError("host is empty. Leave it out for 127.0.0.1, or use 0.0.0.0 for every interface.")
    }
    const log = new RateLimitedLog(yield* Effect.context())
    yield* Effect.addFinalizer(() => Effect.sync(() => log.flush()))
    const run = yield* FiberSet.makeRuntime<Exclude<R, Scope.Scope>>()
    const report = (cause: Cause.Cause<E>): void => {
      if (Cause.hasFails(cause)) log.write("handler failures", "Debug", "A byte stream's handler failed.", {}, cause)
      else if (Cause.hasDies(cause)) log.write("handler defects", "Error", "A byte stream's handler died.", {}, cause)
    }
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      const serve = Effect.scoped(Effect.flatMap(open(socket, options), handle))
      run(Effect.catchCause(serve, (cause) => Effect.sync(() => report(cause))))
    })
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
