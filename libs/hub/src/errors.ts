// The errors that publishing and subscribing can fail with.
import * as Schema from "effect/Schema"
import { formatIssues } from "#contract"

/**
 * The broker could not do its part. After `unavailable`, a publish may or may not have been stored, so repeat it with
 * the same id. After `full` it was not stored.
 */
export class BrokerError extends Schema.TaggedError<BrokerError>()("BrokerError", {
  /** The broker could not be reached in time (`unavailable`), or has no room (`full`). */
  reason: Schema.Literals(["unavailable", "full"]),
  /** What went wrong, in the broker's own words. */
  detail: Schema.String,
  cause: Schema.optional(Schema.Defect())
}) {
  override get message(): string {
    return `The broker is ${this.reason}: ${this.detail}`
  }
}

/** An event was not published, because its message would be too large. It used up no offset. */
export class EventTooLarge extends Schema.TaggedError<EventTooLarge>()("EventTooLarge", {
  /** The topic's name. */
  topic: Schema.String,
  /** The bytes of the whole message. */
  size: Schema.Number,
  /** The hub's `maxEventBytes`. */
  limit: Schema.Number
}) {
  override get message(): string {
    return `An event on ${this.topic} needs a message of ${this.size} bytes; maxEventBytes is ${this.limit}.`
  }
}

/** An event was not published, because the topic's schema refuses it. It used up no offset. */
export class InvalidEvent extends Schema.TaggedError<InvalidEvent>()("InvalidEvent", {
  /** The topic's name. */
  topic: Schema.String,
  /** What the schema found wrong. */
  issues: Schema.Array(
    Schema.Struct({ path: Schema.Array(Schema.Union([Schema.String, Schema.Number])), message: Schema.String })
  )
}) {
  override get message(): string {
    return `An event does not fit the schema of ${this.topic}: ${formatIssues(this.issues)}`
  }
}

/** A Stream fell too far behind on a topic whose `slow` rule is `close`. It first emits the events it had queued. */
export class SlowSubscriber extends Schema.TaggedError<SlowSubscriber>()("SlowSubscriber", {
  /** The topic's name. */
  topic: Schema.String,
  /** The hub's `maxUnreadBytes`. */
  limit: Schema.Number
}) {
  override get message(): string {
    return (
      `A subscriber to ${this.topic} fell behind; maxUnreadBytes is ${this.limit}. ` +
      `Read faster, or give the topic another slow rule.`
    )
  }
}

/** Every way in which a publish can fail. */
export type PublishError = InvalidEvent | EventTooLarge | BrokerError
