import type * as Duration from "effect/Duration"
import type { Position } from "weft"
import type { Transport } from "./Transport.ts"

/** Where to connect, and how to keep trying. */
export interface ReconnectOptions {
  /** A function is asked again for each attempt. In a browser the URL may be relative to the page. */
  readonly url: string | URL | (() => string | URL | Promise<string | URL>)
  /** By default the global `WebSocket`. */
  readonly transport?: Transport | undefined
  /** The first delay is random up to this, and the bound doubles with each failure. Default 250 ms. */
  readonly minDelay?: Duration.Input | undefined
  /** Where the doubling stops. Default 20 seconds. */
  readonly maxDelay?: Duration.Input | undefined
  /** Attempts in a row, after which it stops. Default no limit. */
  readonly maxAttempts?: number | undefined
  /** For one whole attempt, from fetching the URL and token to the server's welcome. Default 10 seconds. */
  readonly connectTimeout?: Duration.Input | undefined
  /** How long a connection must last before delays and attempts start again from the first. Default 10 seconds. */
  readonly stableAfter?: Duration.Input | undefined
}

/** Settings of a typed client. */
export interface ClientOptions<Token = never> extends ReconnectOptions {
  /** A function is asked again for each attempt and before the token expires. If it fails, the client tries again. */
  readonly token?: string | (() => string | undefined | Promise<string | undefined>) | Token | undefined
  /** The deadline of a call, and how long a stream call may wait to be sent. Default 30 seconds. */
  readonly callTimeout?: Duration.Input | undefined
  /** Calls that wait to be sent. Default 1,024. */
  readonly maxUnsentCalls?: number | undefined
  /** Items that a stream may send ahead of its reader. Default 32. */
  readonly streamCredit?: number | undefined
  /** Events that wait for one subscriber. More become a gap. Default 1,024. */
  readonly maxUnreadEvents?: number | undefined
  /**
   * When false, topic requests and actor messages do not wait behind this client's calls, nor calls behind them. Each
   * of the two groups keeps its own order. Default true.
   */
  readonly waitForCalls?: boolean | undefined
}

/** Settings of one call. */
export interface CallOptions {
  /** In place of the client's `callTimeout`. */
  readonly timeout?: Duration.Input | undefined
}

/** Settings of one message to an actor. */
export interface AskOptions extends CallOptions {
  /** An id under which you may send it again yourself, as after `OutcomeUnknown`. By default 128 random bits, or none if it is `idempotent`. */
  readonly once?: string | undefined
}

/** Where a subscription starts. With neither `after` nor `last`, it starts with the next event. */
export interface SubscribeOptions<Presence = never> {
  /** Continue after this position, if history still holds everything since. `Subscribed.resumed` says whether it did. */
  readonly after?: Position | undefined
  /** Start up to this many events back, when there is no `after` or it cannot be resumed. */
  readonly last?: number | undefined
  /** Be present with this value while this subscription lasts. If the server refuses it, now or later, it fails. */
  readonly presence?: Presence | undefined
}
