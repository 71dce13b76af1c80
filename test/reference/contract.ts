import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Job, Topic } from "weft"

export const Line = Schema.Struct({
  room: Schema.String,
  text: Schema.String,
  sentAt: Schema.Finite,
  tags: Schema.Array(Schema.String)
})

export class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}

export const Lines = Topic.make("lines", {
  event: Line,
  history: { size: 1000 },
  presence: Schema.Struct({ name: Schema.String })
})

const Total = Schema.Struct({ total: Schema.Finite })

export const Totals = Topic.make("totals", { event: Total })

export const Counter = Actor.make("Counter", {
  Add: Call.make({ input: Schema.Struct({ n: Schema.Finite }), output: Total })
})

const upTo = (maximum: number) => Schema.Int.check(Schema.isBetween({ minimum: 0, maximum }))

export const Cards = Schema.Array(Schema.Struct({ id: Schema.String, text: Schema.String, owner: Schema.String }))

export const Board = Actor.make(
  "Board",
  {
    Put: Call.make({ input: Schema.Struct({ id: Schema.String, text: Schema.String }) }),
    Drop: Call.make({ input: Schema.Struct({ id: Schema.String }) }),
    Fill: Call.make({ input: Schema.Struct({ count: upTo(100_000) }) })
  },
  { views: { cards: Cards, mine: Cards } }
)

export const JournalEntry = Schema.Struct({ number: Schema.Int, text: Schema.String })

export const Journal = Actor.make("Journal", {
  Append: Call.make({ input: Schema.Struct({ text: Schema.String }), output: Schema.Struct({ number: Schema.Int }) }),
  Page: Call.make({
    input: Schema.Struct({ before: Schema.optionalKey(Schema.Int), limit: upTo(10_000) }),
    output: Schema.Array(JournalEntry)
  })
})

export const Write = Job.make("Write", {
  input: Schema.Struct({ words: upTo(1_000_000), millis: Schema.Finite.check(Schema.isGreaterThanOrEqualTo(0)) }),
  item: Schema.String,
  result: Schema.Struct({ words: Schema.Int })
})

export const Reference = Contract.make("reference", {
  calls: {
    Say: Call.make({ input: Line, output: Schema.Struct({ text: Schema.String, length: Schema.Int }) }),
    Publish: Call.make({ input: Line }),
    Wait: Call.make({ input: Schema.Struct({ millis: Schema.Finite }) }),
    Refuse: Call.make({ error: Refused }),
    Crash: Call.make(),
    Count: Call.stream({ input: Schema.Struct({ to: Schema.Int }), output: Schema.Int }),
    Boards: Call.make({
      input: Schema.Struct({ prefix: Schema.String, after: Schema.optionalKey(Schema.String), limit: upTo(10_000) }),
      output: Schema.Array(Schema.String)
    })
  },
  topics: [Lines, Totals],
  actors: [
    Actor.expose(Counter, ["Add"]),
    Actor.expose(Board, ["Put", "Drop", "Fill"], { views: ["cards", "mine"] }),
    Actor.expose(Journal, ["Append", "Page"])
  ],
  jobs: [Write]
})
