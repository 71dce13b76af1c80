// The interface between a transport, such as a WebSocket, and the code that sends and receives messages over it.
// Sending is synchronous, because it runs for every message.
import type { NonEmptyReadonlyArray } from "effect/Array"
import type * as Effect from "effect/Effect"

/** One whole message, either text or binary. */
export type Message = string | Uint8Array

/** Throws if the value is not a message. It is for callers in plain JavaScript, whom no compiler checks. */
export const checkMessage = (message: Message): void => {
  if (typeof message === "string" || message instanceof Uint8Array) return
  throw new TypeError("A message is a string or a Uint8Array. Encode other values first, as with JSON.stringify.")
}

/** One message for many connections. A transport caches its encoding here, so that a broadcast is encoded only once. */
export class SharedMessage {
  readonly data: Message
  /** The cached encoding. Another transport may have overwritten it, so each checks that it is its own before use. */
  encoded: unknown = undefined

  constructor(data: Message) {
    this.data = data
  }
}

/** The sending side of a connection. Messages leave in the order given, and none of these calls runs a handler. */
export interface MessageSink {
  /** Queues a message however much is queued, so the caller should check `backedUp`. It does nothing once closing. */
  write(message: Message): void
  /**
   * Queues a broadcast, or returns false if that would exceed the queue's limit. Once closing, it drops the message.
   */
  offer(message: SharedMessage): boolean
  /** How many queued bytes the network has not taken yet. */
  readonly queuedBytes: number
  /** Whether so much is queued that a sender who can wait should. */
  readonly backedUp: boolean
  /**
   * Calls `waiter` once, when the sink is no longer backed up or has closed, but never during this call. Waiters are
   * called in order, and only while there is room. A waiter that is already listed keeps its place, and is not added
   * twice.
   */
  whenDrained(waiter: () => void): void
  /** Ends the connection, because its peer reads too slowly. */
  overflow(): void
}

/** The property under which a `Receiver` keeps its sink. It is a symbol so that it stays out of the public API. */
export const SinkKey: unique symbol = Symbol.for("weft/Outlet")

/** A connection that can receive broadcasts. */
export interface Receiver {
  readonly [SinkKey]: MessageSink
}

/** After the peer has stopped sending, how long a handler has to answer the messages that it had sent. */
export const REPLY_MILLIS = 1000

/**
 * Receives the messages of one read. It may be called outside any fiber. If it returns the constant `Effect.void`, the
 * reading fiber is not woken, which is faster.
 */
export type OnMessages = (messages: NonEmptyReadonlyArray<Message>) => Effect.Effect<void>

/** A two-way channel of messages that a contract can be served over. */
export interface Channel<E> extends MessageSink {
  /**
   * After its input ends, it stays open until `end` is called or `REPLY_MILLIS` have passed, unless the peer is gone.
   */
  readonly state: "open" | "closing" | "closed"
  /** Calls `accept` for each read, until a clean close. Nothing is read while its effect runs, which slows the peer. */
  forEachRead(accept: OnMessages): Effect.Effect<void, E>
  /**
   * Starts to close, after what is queued has been sent. The code is a WebSocket close code, which other transports may
   * ignore.
   */
  end(code: number, reason: string): void
  /** Set if the channel carries one HTTP request. Its input is then that one message, and it stays open for the answers. */
  readonly exchange?: Exchange
  /** Completes the response of an exchange, whose work has all ended. */
  complete?(): void
}

/** What a session has to know about a channel that carries one HTTP request. */
export interface Exchange {
  /** Whether the response is a stream of messages. Otherwise it is one message. */
  readonly isStream: boolean
  /** The request's `Idempotency-Key`. */
  readonly once: string | undefined
  /** The client's IPv4 address or IPv6 /64, or "" if it has none. Rates count by it, unless the client is signed in. */
  readonly network: string
  /** The session sets this while `onConnect` runs, during which no request can start. */
  isHeld: boolean
  /** The session sets this. It is called when work may have ended, and when the channel has closed. */
  onChange: (() => void) | undefined
}
