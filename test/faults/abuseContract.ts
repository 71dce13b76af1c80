import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"
import { Counter, Line, Lines } from "../reference/contract.ts"

/** Counts the results of `Large` that this process has encoded. */
export const encoded = { largeResults: 0 }
const CountedText = Schema.String.check(Schema.makeFilter(() => ++encoded.largeResults > 0))

export const Abused = Contract.make("abused", {
  calls: {
    Echo: Call.make({ input: Line, output: Schema.String }),
    Hang: Call.make(),
    Crash: Call.make(),
    /** Waits for `Release`, so that many large replies fall due at once. */
    Large: Call.make({ output: CountedText, concurrent: true }),
    Release: Call.make()
  },
  topics: [Lines],
  actors: [Actor.expose(Counter, ["Add"])]
})

/** What the server answers to any plain HTTP request. */
export interface Usage {
  readonly peakResidentBytes: number
  /** Buffers, which count here even if they were never written to and so are not resident. */
  readonly bufferBytes: number
  readonly tokensChecked: number
  readonly largeCallsWaiting: number
  readonly largeResults: number
  readonly hangingCalls: number
}
