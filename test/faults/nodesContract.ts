// Counters that publish each step and show it in a view, a feed to which any node publishes directly, and jobs.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Topic } from "weft"
import { Plain, Resumable } from "./jobsContract.ts"

/** More than a test publishes, so that only the loss of the hub's data can excuse a gap. */
export const history = { size: 100_000, ttl: "1 hour" } as const

export const Step = Schema.Struct({ total: Schema.Int, node: Schema.String })
export const Steps = Topic.make("steps", { event: Step, history })
export const Feed = Topic.make("feed", {
  event: Schema.String,
  history,
  presence: Schema.Struct({ client: Schema.Int })
})

export class Unpublished extends Schema.TaggedError<Unpublished>()("Unpublished", {}) {}

export const Counter = Actor.make(
  "Counter",
  {
    Add: Call.make({ output: Step }),
    /** Adds, and goes on adding by alarm until `Stop`. */
    Tick: Call.make(),
    Stop: Call.make(),
    Read: Call.make({ output: Step, idempotent: true })
  },
  { views: { recent: Schema.Array(Schema.Int) } }
)

/** The view of a counter: its last totals. The list slides, so a patch that is lost or repeated shows. */
export const recentOf = (total: number): Array<number> => Array.from({ length: 20 }, (_, index) => total - 19 + index)

export const Spread = Contract.make("spread", {
  calls: {
    Say: Call.make({
      input: Schema.Struct({ key: Schema.String, text: Schema.String }),
      output: Schema.Struct({ epoch: Schema.String, offset: Schema.Int }),
      error: Unpublished
    })
  },
  topics: [Steps, Feed],
  actors: [Actor.expose(Counter, ["Add", "Tick", "Stop", "Read"], { views: ["recent"] })],
  jobs: [Plain, Resumable]
})
