// The errors of a client. Their names avoid those that applications give their own errors, such as NotFound, because
// both kinds arrive in the same error channel.
import * as Data from "effect/Data"
import { type Issue, OutcomeUnknown } from "weft"

export { OutcomeUnknown }

/** The server turned the request down, or the client did because the server would have. It had no effect. */
export class RequestRefused extends Data.TaggedError("RequestRefused")<{
  /** Why it was turned down. */
  readonly reason: "not signed in" | "forbidden" | "not found" | "invalid input" | "over limit" | "invalid request"
  readonly message: string
  /** What is wrong with the input, when the reason is `invalid input`. */
  readonly issues?: ReadonlyArray<Issue> | undefined
  /** The name of the server's option that sets the limit, when the reason is `over limit`. */
  readonly limit?: string | undefined
  /** How long the server asked the client to wait, at a limit on jobs or if that would have passed the deadline. */
  readonly retryAfterMillis?: number | undefined
}> {}

const notStarted = {
  timeout: "the server could not be reached, or was unavailable, until its deadline",
  "queue full": "too many calls wait to be sent (maxUnsentCalls)",
  "not connected": "the socket is not open"
}

/** The request never began to run, so it is safe to make again. */
export class NotStarted extends Data.TaggedError("NotStarted")<{
  /** Its deadline passed, `maxUnsentCalls` was reached, or a raw socket was not open. */
  readonly reason: keyof typeof notStarted
  /** Why the client had no connection when the deadline passed, if it had none. */
  readonly detail?: string | undefined
}> {
  override get message(): string {
    return `The request was not started: ${notStarted[this.reason]}.${this.detail ? ` ${this.detail}` : ""}`
  }
}

/** The handler failed in a way that the call does not declare. The server's log has the cause, under `ref`. */
export class ServerDefect extends Data.TaggedError("ServerDefect")<{ readonly ref: string }> {
  override get message(): string {
    return `The server failed. Its log has the cause, under the ref ${this.ref}.`
  }
}

/** The server's answer does not match the contract, as when the two sides have different versions of it. */
export class InvalidReply extends Data.TaggedError("InvalidReply")<{
  /** What the contract's schema found wrong. */
  readonly issues: ReadonlyArray<Issue>
}> {
  override get message(): string {
    return `The server's answer does not match the contract: ${this.issues.map((issue) => issue.message).join("; ")}`
  }
}

/** The client is not trying to connect, so the request was not started or the subscription or watch is over. */
export class ClientStopped extends Data.TaggedError("ClientStopped")<{
  /**
   * It was closed, sign-in was refused, the server removed the user, or `maxAttempts` ran out. Or it is outdated: its
   * contract is older than the route's `minVersion`, so a page should offer a reload.
   */
  readonly reason: "closed" | "refused" | "removed" | "gave up" | "outdated"
  readonly message: string
}> {}

/** The server ended a subscription. */
export class SubscriptionRevoked extends Data.TaggedError("SubscriptionRevoked")<{
  /** The topic's name. */
  readonly topic: string
  /** The key that was subscribed to. */
  readonly key: string
  /** The reason that the server gave. */
  readonly reason: string
}> {
  override get message(): string {
    return `The server ended the subscription to ${this.topic} ${JSON.stringify(this.key)}: ${this.reason}`
  }
}

/** The server ended a watch. */
export class WatchRevoked extends Data.TaggedError("WatchRevoked")<{
  /** The name of the actor's type. */
  readonly actor: string
  /** The actor's key. */
  readonly key: string
  /** The view's name. */
  readonly view: string
  /** The reason that the server gave. */
  readonly reason: string
}> {
  override get message(): string {
    return `The server ended the watch of ${this.actor}.${this.view} ${JSON.stringify(this.key)}: ${this.reason}`
  }
}

/** Every way in which a request can fail, other than with an error that it declares. */
export type ClientError = RequestRefused | NotStarted | OutcomeUnknown | ServerDefect | InvalidReply | ClientStopped
