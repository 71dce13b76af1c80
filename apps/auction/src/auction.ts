import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Actors } from "weft/actors"
import { Route } from "weft/server"
import { Auction, Lot, Sold, Standing, TooLow } from "./contract.ts"

const OPEN_MILLIS = 30_000

/** A lot takes one bid at a time, and is sold 30 seconds after its first. */
export const lots = Actors.layer(Lot, {
  state: Standing,
  initial: () => ({ best: null, endsAt: null, sold: false }),
  on: {
    Bid: Effect.fnUntraced(function* (bid, self) {
      if (self.state.sold) return yield* new Sold()
      const minimum = (self.state.best?.amount ?? 0) + 1
      if (bid.amount < minimum) return yield* new TooLow({ minimum })

      // The state and the alarm commit together.
      const endsAt = self.state.endsAt ?? new Date((yield* Clock.currentTimeMillis) + OPEN_MILLIS)
      yield* self.set({ best: bid, endsAt, sold: false })
      return yield* self.setAlarm("deadline", endsAt).Close()
    }),
    Close: (_, self) => self.set({ ...self.state, sold: true })
  },
  views: { standing: (state) => state }
})

export const auction = Route.contract("/auction", Auction, { actors: { Lot: "public" } })
