// What the server and the page share.
import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"

export class TooLow extends Schema.TaggedError<TooLow>()("TooLow", { minimum: Schema.Int }) {}
export class Sold extends Schema.TaggedError<Sold>()("Sold", {}) {}

const Bid = Schema.Struct({
  bidder: Schema.String.check(Schema.isMinLength(1), Schema.isMaxLength(24)),
  amount: Schema.Int
})

export const Standing = Schema.Struct({
  best: Schema.NullOr(Bid),
  endsAt: Schema.NullOr(Schema.Date),
  sold: Schema.Boolean
})

export const Lot = Actor.make(
  "Lot",
  { Bid: Call.make({ input: Bid, error: Schema.Union([TooLow, Sold]) }), Close: Call.make() },
  { views: { standing: Standing } }
)

// Close is left out: only the lot's own alarm sends it.
export const Auction = Contract.make("auction", { actors: [Actor.expose(Lot, ["Bid"], { views: ["standing"] })] })
