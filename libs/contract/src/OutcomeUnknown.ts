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
  /** What to search for in the server's log. It is absent if the server could not be told, as after a disconnect. */
  readonly ref?: string | undefined
}> {
  override get message(): string {
    const where = this.ref === undefined ? "" : ` Search the server's log for ${this.ref}.`
    return `The request may or may not have taken effect: ${reasons[this.reason]}.${where}`
  }
}
