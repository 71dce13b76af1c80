// The reference server's actors.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actors } from "weft/actors"
import { Board, Cards, Counter, Journal, JournalEntry, Totals } from "./contract.ts"

const CounterLive = Actors.layer(Counter, {
  state: Schema.Struct({ total: Schema.Finite }),
  initial: () => ({ total: 0 }),
  on: {
    Add: Effect.fnUntraced(function* ({ n }, self) {
      yield* self.set({ total: self.state.total + n })
      yield* self.publish(Totals, self.key, self.state)
      return self.state
    })
  }
})

const BoardLive = Actors.layer(Board, {
  state: Cards,
  initial: () => [],
  on: {
    Put: ({ id, text }, self) => {
      const cards = self.state
      const at = cards.findIndex((card) => card.id === id)
      return self.set(
        at < 0 ? [...cards, { id, text, owner: self.caller?.id ?? "" }] : cards.with(at, { ...cards[at], text })
      )
    },
    Drop: ({ id }, self) => self.set(self.state.filter((card) => card.id !== id)),
    Fill: ({ count }, self) => {
      const owner = self.caller?.id ?? ""
      return self.set(
        Array.from({ length: count }, (_, n) => ({ id: `c${n}`, text: `Card ${n}`.padEnd(40, "."), owner }))
      )
    }
  },
  // The routes narrow `mine`, because only they know the viewer.
  views: { cards: (cards) => cards, mine: (cards) => cards }
})

const JournalLive = Actors.layer(Journal, {
  state: Schema.Struct({ count: Schema.Int }),
  initial: () => ({ count: 0 }),
  collections: { entries: JournalEntry },
  on: {
    Append: Effect.fnUntraced(function* ({ text }, self) {
      const number = self.state.count + 1
      yield* self.set({ count: number })
      yield* self.collections.entries.set(number, { number, text })
      return { number }
    }),
    Page: ({ before, limit }, self) =>
      Effect.map(self.collections.entries.range({ before, limit, reverse: true }), (entries) =>
        entries.map(({ value }) => value)
      )
  }
})

export const ActorsLive = Layer.mergeAll(CounterLive, BoardLive, JournalLive)
