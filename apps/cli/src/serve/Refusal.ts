// The error with which `weft serve` refuses an HTTP request.
import * as Data from "effect/Data"

/** It becomes the HTTP response. `message` names the cause and the remedy. */
export class Refusal extends Data.TaggedError("Refusal")<{
  readonly status: number
  readonly message: string
  readonly headers?: Readonly<Record<string, string>>
  /** Extra fields for the JSON body of the response. */
  readonly details?: object
}> {}

export const badRequest = (message: string): Refusal => new Refusal({ status: 400, message })
export const tooLarge = (message: string): Refusal => new Refusal({ status: 413, message })
