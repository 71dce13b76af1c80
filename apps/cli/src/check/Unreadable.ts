// The error for a document that cannot be compared.
import * as Data from "effect/Data"

/** Its message names the cause and the remedy. */
export class Unreadable extends Data.TaggedError("Unreadable")<{ readonly message: string }> {}
