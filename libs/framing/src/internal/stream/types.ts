// The public types of `ByteStream`, which re-exports them. They are here so that its implementation can import them.
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type { Socket } from "node:net"
import type * as Tls from "node:tls"
import type { ReadError, Unframeable, WriteError } from "../../errors.ts"
import type { Framing } from "../codec/types.ts"

/** An open socket or pipe. Each read and write names its framing, so one stream can mix them. */
export interface ByteStream {
  /** The peer's numeric address, on TCP. */
  readonly remoteAddress: string | undefined
  /** Reads the next frame. Reads are served in the order in which they began, and one that is interrupted takes no bytes. */
  readonly read: <A>(framing: Framing<A>) => Effect.Effect<A, ReadError>
  /** Streams the frames that no `read` is waiting for. It ends when the input ends between two frames. */
  readonly frames: <A>(framing: Framing<A>) => Stream.Stream<A, ReadError>
  /** Returns, without consuming them, the buffered bytes that are not part of a frame yet, such as after a failed read. */
  readonly unread: Effect.Effect<Uint8Array>
  /** Queues a frame, then waits while more than `sendBufferBytes` are unsent. */
  readonly write: <A>(framing: Framing<A>, value: NoInfer<A>) => Effect.Effect<void, WriteError | Unframeable>
  /** Waits until at most `lowWaterBytes` (default 0) are unsent. A byte is sent once the operating system has it. */
  readonly drain: (lowWaterBytes?: number) => Effect.Effect<void, WriteError>
  /** Ends the writing side once the queue is sent. Under TLS it sends a close-notify. Reading continues. */
  readonly end: Effect.Effect<void, WriteError>
  /** Waits for the next time that `idleTimeout` passes, whether or not a read is waiting. */
  readonly idle: Effect.Effect<void>
  /** Changes the given options, and keeps the others. */
  readonly configure: (options: Options) => Effect.Effect<void>
  /** Starts TLS. Unread bytes go to the handshake, other reads and writes wait for it, and its failure is final. */
  readonly startTls: (options: TlsOptions) => Effect.Effect<void, WriteError>
}

/** The options of a stream. `configure` can change each of them while it is open. */
export interface Options {
  /** How long nothing may be read or written before waiting reads and writes fail with `IdleTimeout`. Default `Infinity`, which is off. */
  readonly idleTimeout?: Duration.Input | undefined
  /** The most bytes that one read may buffer, whatever its framing allows. Default: only the framing's cap. */
  readonly maxBufferedBytes?: number | undefined
  /** The most bytes taken from Node's buffer at a time. Default 8192. */
  readonly readBytes?: number | undefined
  /** While true, no input is taken from the socket. */
  readonly paused?: boolean | undefined
  /** `write` waits while more than this many bytes are unsent. Default 64 KiB. */
  readonly sendBufferBytes?: number | undefined
  /** Combines the writes of one turn of the event loop into one. Default false. */
  readonly batch?: boolean | undefined
  /** Sets TCP_NODELAY. Default: as the socket has it. */
  readonly noDelay?: boolean | undefined
  /** How long unsent bytes keep flushing after the scope closes. 0 discards them. Default 1 hour. */
  readonly linger?: Duration.Input | undefined
}

/** A role, and Node's TLS options for it. A client checks the certificate against `host`, by default the host it connected to. */
export type TlsOptions = {
  /** How long the handshake may take. Default 10 seconds. */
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
  /** Returns a name's numeric addresses, in place of the system's resolver. */
  readonly lookup?: ((host: string) => Promise<ReadonlyArray<string>>) | undefined
}

/** Where to connect, and how: to a host and port, or to the path of a Unix socket. */
export type ConnectOptions = (
  | HostOptions
  | {
      /** The path of a Unix socket. */
      readonly socketPath: string
    }
) &
  Options & {
    /** The time limit for the lookup, and again for each address. Default 10 seconds. */
    readonly connectTimeout?: Duration.Input | undefined
    /** Runs on each socket before it connects. */
    readonly setup?: ((socket: Socket) => void) | undefined
    /** Runs on each new connection. If it returns false or fails, the next address is tried. */
    readonly accept?: ((stream: ByteStream) => Effect.Effect<boolean, unknown>) | undefined
  }
