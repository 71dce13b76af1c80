// The error with which a middleware refuses a request.
import * as Data from "effect/Data"
import type * as Duration from "effect/Duration"

/** What a middleware fails with, before it runs `next`, to refuse a request. */
export class RequestDenied extends Data.TaggedError("RequestDenied")<{
  /** A sentence that says why. It is sent to the client. */
  readonly reason: string
  /** How long the client is to wait before it sends the request again. Without it, the refusal is final. */
  readonly retryAfter?: Duration.Input | undefined
}> {
  override get message(): string {
    return this.reason
  }
}
