// Jobs that count. Each item names the process and the call that made it, so an item that is shown and then replaced differs.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Job } from "weft"

const Item = Schema.Struct({ number: Schema.Int, attempt: Schema.Int, run: Schema.String })
export type Item = typeof Item.Type

/** A job emits the numbers from 1 to `count`. Its result names the call of `run` that finished it. */
const counting = { input: Schema.Struct({ count: Schema.Int }), item: Item, result: Schema.String }
export const Plain = Job.make("Plain", counting)
export const Resumable = Job.make("Resumable", counting)
export type Counting = typeof Plain | typeof Resumable

const Told = Schema.Struct({ key: Schema.String, status: Schema.String })
export type Told = typeof Told.Type
export const Tolds = Schema.Array(Told)

/** Starts jobs, and notes each end that it is told of. */
export const Owner = Actor.make("Owner", {
  Begin: Call.make({ input: Schema.Struct({ isResumable: Schema.Boolean, key: Schema.String, count: Schema.Int }) }),
  // The two types of job have the same schemas.
  Ended: Job.onEnd(Plain),
  Read: Call.make({ output: Tolds, idempotent: true })
})

export const Counters = Contract.make("counters", {
  jobs: [Plain, Resumable],
  actors: [Actor.expose(Owner, ["Begin", "Read"])]
})
