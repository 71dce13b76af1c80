// The options of clients, and of their calls, subscriptions and watches.
import type * as Duration from "effect/Duration"
import type { Actor, Position } from "weft"
import type { Transport } from "./Transport.ts"

/** Where to connect, and how to keep trying. */
export interface ReconnectOptions {
  /** The server's address. A function is called again for each attempt. In a browser it may be relative to the page. */
  readonly url: string | URL | (() => string | URL | Promise<string | URL>)
  /** Opens the sockets. By default the global `WebSocket` is used. */
  readonly transport?: Transport | undefined
  /** The first delay is random, up to this bound. The bound doubles with each failure. Default 250 ms. */
  readonly minDelay?: Duration.Input | undefined
  /** The most that the bound on the delay grows to. Default 20 seconds. */
  readonly maxDelay?: Duration.Input | undefined
  /** How many attempts in a row may fail before the client stops. Default no limit. */
  readonly maxAttempts?: number | undefined
  /** The deadline of one attempt, from fetching the URL and token to being signed in. Default 10 seconds. */
  readonly connectTimeout?: Duration.Input | undefined
  /** How long a connection must last before delays and attempts start again from the first. Default 10 seconds. */
  readonly stableAfter?: Duration.Input | undefined
}

/** Settings of a typed client. */
export interface ClientOptions<Token = never> extends ReconnectOptions {
  /**
   * The sign-in token. A function is called again for each attempt, and before the token expires. If it fails, the
   * client tries again.
   */
  readonly token?: string | (() => string | undefined | Promise<string | undefined>) | Token | undefined
  /** The deadline of a call, and how long a stream call may wait to be sent. Default 30 seconds. */
  readonly callTimeout?: Duration.Input | undefined
  /** How many calls may wait to be sent. Default 1,024. */
  readonly maxUnsentCalls?: number | undefined
  /** How many items a stream call may receive ahead of its reader. Default 32. */
  readonly streamCredit?: number | undefined
  /** How many unread events are kept for one subscriber. Further events are replaced by a gap. Default 1,024. */
  readonly maxUnreadEvents?: number | undefined
  /**
   * When false, topic requests and actor messages do not wait behind this client's calls, nor calls behind them. Each
   * of the two groups keeps its own order. Default true.
   */
  readonly waitForCalls?: boolean | undefined
}

/** Settings of the requests that `HttpTransport` makes. */
export interface HttpOptions {
  /** Headers to add. A function is called again for each request. The client's `token` replaces `Authorization`. */
  readonly headers?:
    | Readonly<Record<string, string>>
    | (() => Readonly<Record<string, string>> | Promise<Readonly<Record<string, string>>>)
    | undefined
  /** Whether a browser sends cookies. By default it sends them only to the page's own origin. */
  readonly credentials?: "omit" | "same-origin" | "include" | undefined
  /** Makes the requests. By default the global `fetch` is used. */
  readonly fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined
}

/** Settings of one call. */
export interface CallOptions {
  /** Overrides the client's `callTimeout`. */
  readonly timeout?: Duration.Input | undefined
}

/** Settings of one message to an actor. */
export interface AskOptions extends CallOptions {
  /**
   * An id that makes the message take effect only once. Pass your own to resend it safely, as after `OutcomeUnknown`.
   * By default it is 128 random bits, or none if the message is `idempotent`.
   */
  readonly once?: string | undefined
}

/** Where a subscription starts. With neither `after` nor `last`, it starts with the next event. */
export interface SubscribeOptions<Presence = never> {
  /**
   * Continue after this position, if history still holds everything since. `Subscribed.resumed` says whether it did.
   */
  readonly after?: Position | undefined
  /** Start up to this many events back, when there is no `after` or it cannot be resumed. */
  readonly last?: number | undefined
  /**
   * This client's presence value while the subscription lasts. If the server ever refuses it, the subscription fails.
   */
  readonly presence?: Presence | undefined
}

/** Has the fields of all the members of `Members`. It stands for a member whose name was misspelt. */
export type AllOf<Members> = {
  [Name in keyof Members]: (member: Members[Name] extends object ? Members[Name] : unknown) => void
}[keyof Members] extends (member: infer All) => void
  ? All
  : unknown

/**
 * Stands for the prediction of a message that is not exposed. No function is of this type, yet it gives a function's
 * parameters their types, so that a wrong name causes one compiler error.
 */
type NoSuchMessage<Name, Value, Inputs> = ((value: Value, input: AllOf<Inputs>) => unknown) & {
  readonly "is not exposed": Name
}

/**
 * Settings of one store of a view. `Inputs` gives the input of each message that may be predicted, by name, and
 * `Predicted` the names that are used.
 */
export interface WatchOptions<Value, Inputs = {}, Predicted extends string = never> {
  /**
   * For any of the actor's messages, a function that returns the value as the message will leave it. The store shows
   * that from the moment that this client makes the message, and takes it back if the message fails. The function runs
   * again on each newer value, so it must be pure. If it throws, it is skipped.
   */
  readonly predict?:
    | ({ readonly [Name in keyof Inputs]?: ((value: Value, input: Inputs[Name]) => Value) | undefined } & {
        readonly [Name in Predicted]?: Name extends keyof Inputs ? unknown : NoSuchMessage<Name, Value, Inputs>
      })
    | undefined
  /** A value to show as `Stale` until the server has answered, such as one from `Actors.snapshot`. */
  readonly initial?: Actor.Snapshot<Value> | undefined
}

/** Where following a job starts. */
export interface FollowOptions {
  /** Only items with a greater offset. Default 0. */
  readonly after?: number | undefined
}

/** How a store folds a job's items into its value. Give both fields, or neither for a list of the items. */
export type FoldOptions<Item, Value> =
  | {
      /** The value before the first item. */
      readonly initial: Value
      /** Returns the value with one more item in it. It must not change the value that it is given. */
      readonly fold: (value: Value, item: Item) => Value
    }
  | {
      /** Only with `fold`. */
      readonly initial?: undefined
      /** Only with `initial`. */
      readonly fold?: undefined
    }
