import * as Schema from "effect/Schema"
import * as Struct from "effect/Struct"
import { Actor, Call, Contract } from "weft"
import { Counter, Lines, Reference, Totals } from "../reference/contract.ts"

/** Lives for a second: `Begin` stores a state, and sets an alarm that deletes it. */
export const Visit = Actor.make("Visit", { Begin: Call.make(), End: Call.make() })

export const Soaked = Contract.make("soaked", {
  calls: Struct.omit(Reference.calls, ["Boards"]),
  topics: [Lines, Totals],
  actors: [Actor.expose(Counter, ["Add"]), Actor.expose(Visit, ["Begin"])]
})

export const Holdings = Schema.Struct({
  /** After collection, and without compiled code, which grows as more paths get hot. */
  heapBytes: Schema.Int,
  bufferBytes: Schema.Int,
  /** Every fiber that is still reachable, whether it runs or has ended. */
  fibers: Schema.Int,
  descriptors: Schema.Int,
  residentBytes: Schema.Int,
  cpuMicros: Schema.Int
})

export const Control = Contract.make("control", {
  calls: {
    Descriptors: Call.make({ output: Schema.Int }),
    Weigh: Call.make({ output: Holdings }),
    SkipDays: Call.make()
  }
})
