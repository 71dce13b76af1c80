// The contract that the tests of weft/react share between their server and their page.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Job, Topic } from "weft"

/** A class with a date in it, so that plain JSON would not bring it to the browser. */
export class Card extends Schema.Class<Card>("Card")({ id: Schema.String, text: Schema.String, due: Schema.Date }) {
  get label(): string {
    return `${this.text}@${this.due.getUTCFullYear()}`
  }
}
export const Cards = Schema.Array(Card)
export class Rude extends Schema.TaggedError<Rude>()("Rude", {}) {}

export const card = (id: string, text: string): Card => new Card({ id, text, due: new Date("2030-06-01") })

export const put = (cards: ReadonlyArray<Card>, { id, text }: { id: string; text: string }): ReadonlyArray<Card> =>
  cards.some((one) => one.id === id)
    ? cards.map((one) => (one.id === id ? card(id, text) : one))
    : [...cards, card(id, text)]

export const Board = Actor.make(
  "Board",
  {
    Put: Call.make({ input: Schema.Struct({ id: Schema.String, text: Schema.String }), error: Rude }),
    Set: Call.make({ input: Schema.Struct({ cards: Cards }) })
  },
  { views: { cards: Cards } }
)
export const Lines = Topic.make("lines", { event: Schema.String })
export const Cursors = Topic.make("cursors", { presence: Schema.Struct({ x: Schema.Int }) })
export const Write = Job.make("Write", { input: Schema.String, item: Schema.String, result: Schema.Int })
const Echo = Call.make({
  input: Schema.Struct({ text: Schema.String }),
  output: Schema.String,
  error: Rude,
  concurrent: true
})

export const App = Contract.make("app", {
  calls: { Echo },
  topics: [Lines, Cursors],
  actors: [Actor.expose(Board, ["Put"], { views: ["cards"] })],
  jobs: [Write]
})
