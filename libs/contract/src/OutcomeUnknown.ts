// The one error that both clients and actors raise, which is why it is defined here.
import * as Data from "effect/Data"

const reasons = {
  disconnected: "the connection ended before its answer",
  timeout: "no answer came before its deadline",
  server: "the server could not see it through",
  store: "the store failed during its commit"
}

/** A call or an actor's message may or may not have taken effect. */
export class OutcomeUnknown extends Data.TaggedError("OutcomeUnknown")<{
  /** Why the outcome is not known. */
  readonly reason: keyof typeof reasons
}> {
  override get message(): string {
    return `The request may or may not have taken effect: ${reasons[this.reason]}.`
  }
}
