// The actor that the benchmarks of views edit: a list of cards, all of which is its view.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"
import { Actors } from "weft/actors"

const Cards = Schema.Array(Schema.Struct({ id: Schema.String, text: Schema.String, owner: Schema.String }))

export const Board = Actor.make(
  "Board",
  {
    Fill: Call.make({ input: Schema.Struct({ count: Schema.Int }) }),
    Edit: Call.make({ input: Schema.Struct({ index: Schema.Int, text: Schema.String }) }),
    /** Drops the first card, and adds one at the end. */
    Slide: Call.make({ input: Schema.Struct({ number: Schema.Int }) })
  },
  { views: { cards: Cards } }
)

export const Boards = Contract.make("boards", {
  actors: [Actor.expose(Board, ["Fill", "Edit", "Slide"], { views: ["cards"] })]
})

export const textOf = (number: number): string => `Text ${number} `.padEnd(40, ".")

const card = (number: number) => ({ id: `c${number}`, text: textOf(number), owner: "" })

export const boards = Actors.layer(Board, {
  state: Cards,
  initial: () => [],
  on: {
    Fill: ({ count }, self) => self.set(Array.from({ length: count }, (_, number) => card(number))),
    Edit: ({ index, text }, self) => self.set(self.state.with(index, { ...self.state[index], text })),
    Slide: ({ number }, self) => self.set([...self.state.slice(1), card(number)])
  },
  views: { cards: (cards) => cards }
})
