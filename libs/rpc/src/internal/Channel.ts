// Where the hub and the dispatcher meet a transport. Everything here is synchronous, because it runs per message.
import type { NonEmptyReadonlyArray } from "effect/Array"
import type * as Effect from "effect/Effect"

/** Text or binary. */
export type Message = string | Uint8Array

/** For callers without types. */
export const checkMessage = (message: Message): void => {
  if (typeof message === "string" || message instanceof Uint8Array) return
  throw new TypeError("A message is a string or a Uint8Array. Encode other values first, as with JSON.stringify.")
}

/** One message for many receivers. A transport keeps its encoding here, so it encodes a broadcast once. */
export class SharedMessage {
  readonly data: Message
  /** Belongs to the transport that wrote it last, which checks that it is its own before using it. */
  encoded: unknown = undefined

  constructor(data: Message) {
    this.data = data
  }
}

/** The sending side of a connection. Messages leave in the order given, and none of these calls runs a handler. */
export interface MessageSink {
  /** Queues a direct message whatever is queued already, so the caller heeds `backedUp`. Does nothing once closing. */
  write(message: Message): void
  /** Queues a broadcast, or returns false when that would pass the outbox's cap. Once closing it drops the message. */
  offer(message: SharedMessage): boolean
  /** Bytes that the network has not taken yet. */
  readonly queuedBytes: number
  /** Whether so much is queued that a sender who can wait should. */
  readonly backedUp: boolean
  /**
   * Calls back once, never during this call, when no longer backed up or when closed. Waiters are called in order,
   * and only while there is room. A waiter that is already listed keeps its place.
   */
  whenDrained(waiter: () => void): void
  /** Ends the connection as a slow consumer. */
  overflow(): void
}

export const SinkKey: unique symbol = Symbol.for("weft/Outlet")

/** A connection that can receive broadcasts. */
export interface Receiver {
  readonly [SinkKey]: MessageSink
}

/** How long a handler has to answer what came before the end of the input. */
export const REPLY_MILLIS = 1000

/** It may be called outside any fiber. Giving `Effect.void` itself spares the reading fiber from being woken. */
export type OnMessages = (messages: NonEmptyReadonlyArray<Message>) => Effect.Effect<void>

/** A two-way channel of messages that a contract can be served over. */
export interface Channel<E> extends MessageSink {
  /** It stays open after its input ends, until `end` or for `REPLY_MILLIS`, unless the peer is gone. */
  readonly state: "open" | "closing" | "closed"
  /** Gives `accept` the messages of each read, until a clean close. Waiting in it slows the peer down. */
  forEachRead(accept: OnMessages): Effect.Effect<void, E>
  /** Starts to close, behind what is queued. The code is a WebSocket close code, which other transports may ignore. */
  end(code: number, reason: string): void
}
