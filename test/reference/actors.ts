// The reference server's actors.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actors } from "weft/actors"
import { Board, Cards, Counter, Totals } from "./contract.ts"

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

export const ActorsLive = Layer.mergeAll(CounterLive, BoardLive)
