// The error with which a command fails.
import * as Data from "effect/Data"

/** Ends the command with status 1. Its message, which names the cause and the remedy, is all that is printed. */
export class Failure extends Data.TaggedError("Failure")<{ readonly message: string }> {}

/** Returns the message of anything that was thrown. */
export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message || error.name : String(error)
