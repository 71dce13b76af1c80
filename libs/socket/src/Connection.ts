// The public interface of an open WebSocket, and its options. `internal/LiveConnection.ts` implements it.
//
// The inbox holds messages that have arrived and that the handler has not read. The outbox holds what has been sent and
// that the network has not taken.
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import type * as Stream from "effect/Stream"
import type { Duplex } from "node:stream"
import type { Close, Compression, Frame, FrameChunk, FrameOptions, OutgoingFrame, SendOptions } from "weft/protocol"
import type { Message, Receiver } from "#rpc"
import type { ConnectionClosed, ConnectionError } from "./errors.ts"

/** An open WebSocket, in either role. Its functions are bound, so they can be passed around. */
export interface Connection extends Receiver {
  /** Random, and unique across nodes. */
  readonly id: string
  /** The subprotocol that the handshake agreed on. */
  readonly protocol: string | undefined
  /** What the handshake agreed on, or undefined when nothing is compressed. */
  readonly compression: Compression | undefined
  /** The private extensions that the handshake agreed on, each with its parameters. */
  readonly extensions: ReadonlyArray<string>
  /** The peer's IP address. Behind a proxy that the server trusts, it is the address of the proxy's client. */
  readonly remoteAddress: string | undefined
  /** The port at the socket's other end, on TCP. */
  readonly remotePort: number | undefined
  /** Whether the socket is TLS. */
  readonly secure: boolean
  /**
   * The underlying stream, for example to get a client's certificate. Reading or writing it breaks the connection.
   * Asking for it moves this connection from the native loop to Node's sockets, which are slower.
   */
  readonly socket: Duplex
  /** `closing` lasts from our close frame until the socket is gone. */
  readonly state: "open" | "closing" | "closed"
  /**
   * Whole messages: a string for text, bytes for binary. After the last message, the Stream ends if the connection closed
   * cleanly and fails otherwise. It takes all waiting messages at once, so use `receive` to read a few and continue later.
   */
  readonly messages: Stream.Stream<Message, ConnectionError>
  /**
   * The same traffic as single frames, including pings and pongs that arrive while it runs. A compressed message is
   * inflated, so its frames may differ from those sent. Read one Stream at a time, and switch only between messages.
   */
  readonly frames: Stream.Stream<Frame, ConnectionError>
  /** Like `frames`, but each payload comes in parts as it arrives, so that a huge message never sits in memory. */
  readonly chunks: Stream.Stream<FrameChunk, ConnectionError>
  /** Takes only the next message. Returns none after a clean close. */
  readonly receive: Effect.Effect<Option.Option<Message>, ConnectionError>
  /** Queues a message, after waiting if the outbox is above `sendBufferBytes`. Success means queued, not delivered. */
  readonly send: {
    (message: Message, options: SendOptions): Effect.Effect<void, ConnectionClosed>
    (message: Message): Effect.Effect<void, ConnectionClosed>
  }
  /**
   * Sends the pieces as one message, pulling them as the socket has room. Other messages wait for its end. A message
   * cannot be taken back, so a failure or an interruption after the first piece closes the connection with 1011.
   */
  readonly sendStream: <E, R>(
    pieces: Stream.Stream<Message, E, R>,
    options?: StreamOptions
  ) => Effect.Effect<void, E | ConnectionClosed, R>
  /** Like `sendStream`, but sends the given frames, of any number of messages. For extensions and for testing peers. */
  readonly sendFrames: <E, R>(
    frames: Stream.Stream<OutgoingFrame, E, R>,
    options?: SendOptions
  ) => Effect.Effect<void, E | ConnectionClosed, R>
  /** Sends a ping, cutting its payload to 125 bytes. The heartbeat sends its own pings without this. */
  readonly ping: (payload?: Message) => Effect.Effect<void, ConnectionClosed>
  /** Sends a pong, cutting its payload to 125 bytes. Pings are answered automatically without this. */
  readonly pong: (payload?: Message) => Effect.Effect<void, ConnectionClosed>
  /** Bytes that the network has not taken yet. */
  readonly queuedBytes: number
  /** Messages that the network has not taken yet. Those queued in one tick of the event loop leave the count together. */
  readonly queuedMessages: number
  /** Waits until nothing is queued. It fails if anything that was queued will never be sent. */
  readonly drained: Effect.Effect<void, ConnectionClosed>
  /** The limits in force. */
  readonly limits: { readonly [Name in Extract<keyof ConnectionOptions, `max${string}`>]: number }
  /** Changes these settings of this connection, and keeps the rest. */
  readonly configure: (options: ConnectionOptions) => Effect.Effect<void>
  /**
   * Sends a close frame after what is queued, and waits until the socket is gone. The code defaults to 1000, and the reason is cut
   * to 123 bytes. What arrives meanwhile can still be read. If it overfills the inbox, the rest is skipped, and reading
   * ends with `SlowConsumer`.
   */
  readonly close: (code?: number, reason?: string) => Effect.Effect<void>
  /** Destroys the socket at once, with no closing handshake. What is queued is lost. */
  readonly drop: Effect.Effect<void>
  /** Waits until the socket is gone, and returns the peer's close frame or fails with what went wrong. */
  readonly closed: Effect.Effect<Close, ConnectionError>
}

/** Settings of a message that is sent in pieces. It is compressed only if `compress` is true. */
export interface StreamOptions extends SendOptions {
  /** By default text if the first piece is a string, and otherwise binary. */
  readonly type?: "text" | "binary" | undefined
}

/** Settings of one connection. A value exactly at a limit is allowed, and `Infinity` turns a limit off. */
export interface ConnectionOptions extends FrameOptions {
  /** Sending a larger message is a defect. Default no limit. */
  readonly maxSendBytes?: number | undefined
  /** Reading pauses when this many messages wait for the handler. Default 1,024. */
  readonly maxInboxMessages?: number | undefined
  /** Reading pauses when this many bytes of messages wait for the handler. Default 1 MiB. */
  readonly maxInboxBytes?: number | undefined
  /** `send` waits while more than this is queued. Default 1 MiB. */
  readonly sendBufferBytes?: number | undefined
  /** If a broadcast would queue more than this, the connection counts as a slow subscriber. Default 4 MiB. */
  readonly maxOutboxBytes?: number | undefined
  /** How long the peer may be silent before it gets a ping. Default 20 seconds. */
  readonly pingInterval?: Duration.Input | undefined
  /** How much longer it may then stay silent. Default 20 seconds. */
  readonly pongTimeout?: Duration.Input | undefined
  /** How long queued data may make no progress. Default 1 minute. */
  readonly writeTimeout?: Duration.Input | undefined
  /** How long the handler may take nothing from a full inbox, during which the socket is not read. Default 10 minutes. */
  readonly stallTimeout?: Duration.Input | undefined
  /** How long closing may take before the socket is destroyed. Default 5 seconds. */
  readonly closeTimeout?: Duration.Input | undefined
  /**
   * The payloads from `chunks` are only lent: each is emptied some time after the Stream is pulled again, so use or copy
   * it first. That avoids the 64 MiB or so of dead buffers that V8 lets pile up behind a huge message. Default false.
   */
  readonly lendChunks?: boolean | undefined
  /** TCP_NODELAY. Default true, since the frames of one tick are gathered into one write anyway. */
  readonly noDelay?: boolean | undefined
  /** Called for each ping. Returning false withholds the pong. If any of the three hooks throws, that is a defect. */
  readonly onPing?: ((payload: Uint8Array, connection: Connection) => boolean | void) | undefined
  /** Called for each pong. */
  readonly onPong?: ((payload: Uint8Array, connection: Connection) => void) | undefined
  /** Called with all traffic, uncompressed and unmasked. It is slow, and must neither change nor keep the bytes. */
  readonly trace?: ((direction: "in" | "out", chunk: FrameChunk, connection: Connection) => void) | undefined
}
