// The contract of the deploy test. Its clients keep the first version, whatever the servers run.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Job } from "weft"

const Ids = Schema.Array(Schema.Int)

/** The ids of the adds that reached each place. Only the second version sends receipts and stars adds. */
export const Audit = Schema.Struct({ total: Schema.Int, entries: Ids, alarms: Ids, starredEntries: Ids, starred: Ids })
export const Heard = Schema.Struct({ notes: Ids, receipts: Ids })

export const tillMessages = {
  /** Replies with the version of the state that the server wrote. */
  Add: Call.make({ input: Schema.Struct({ id: Schema.Int, ringInMillis: Schema.Int }), output: Schema.Int }),
  Audit: Call.make({ output: Audit })
}
export const auditorMessages = { Read: Call.make({ output: Heard }) }
export const views = { total: Schema.Int }

export const Till = Actor.make("Till", tillMessages, { views })
export const Auditor = Actor.make("Auditor", auditorMessages)
/** Emits 1, 2, 3 and so on, until it is cancelled. */
export const Ticks = Job.make("Ticks", { item: Schema.Int })

export const Shop = Contract.make("shop", {
  calls: { DeadLetters: Call.make({ output: Schema.Array(Schema.String), idempotent: true }) },
  actors: [Actor.expose(Till, ["Add", "Audit"], { views: ["total"] }), Actor.expose(Auditor, ["Read"])],
  jobs: [Ticks]
})
