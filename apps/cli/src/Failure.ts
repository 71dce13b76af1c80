// The error with which a command fails.
import * as Data from "effect/Data"

/** Ends the command. Its message, which names the cause and the remedy, is all that is printed. */
export class Failure extends Data.TaggedError("Failure")<{
  readonly message: string
  /** The exit status, if that is not 1. */
  readonly exitCode?: number
}> {}

/** Returns the message of anything that was thrown. */
export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message || error.name : String(error)
