// What the hub refuses a connection. The dispatcher turns these into replies, so users never see them.
import * as Data from "effect/Data"

/** The subscription was revoked while it was being opened. */
export class Revoked extends Data.TaggedError("Revoked")<{ readonly reason: string }> {}

/** The key has `maxMembers` members already. */
export class TooManyMembers extends Data.TaggedError("TooManyMembers")<{ readonly limit: number }> {}

/** A history reaches an event that is too large for one message. `newer` counts the events after it. */
export class OversizeEvent extends Data.TaggedError("OversizeEvent")<{
  readonly offset: number
  readonly newer: number
}> {}
