import { expect, it } from "@effect/vitest"
import { Effect, Layer, Stream } from "effect"
import { TestClock } from "effect/testing"
import { ActorStore } from "weft/actors"
import { Client } from "weft/client"
import { Hub } from "weft/hub"
import { Server } from "weft/server"
import { auction, lots } from "./auction.ts"
import { Auction, Lot, Sold, TooLow } from "./contract.ts"

it.effect("sells a lot to the highest bidder, 30 seconds after the first bid", () =>
  Effect.gen(function* () {
    const server = yield* Server.make({ port: 0, routes: [auction] })
    // The client keeps real time, so moving the server's clock trips none of its deadlines.
    const client = yield* TestClock.withLive(Client.make(Auction, { url: `${server.url}/auction` }))
    const lot = client.actor(Lot, "1")
    const standing = yield* client.watch(Lot, "1", "standing")
    const until = (test) => Stream.runDrain(Stream.takeUntil(standing.states, test))
    yield* until(({ _tag }) => _tag === "Live")
    expect(standing.get().value).toEqual({ best: null, endsAt: null, sold: false })

    const endsAt = new Date(30_000)
    yield* lot.Bid({ bidder: "first", amount: 10 })
    expect(standing.get().value).toEqual({ best: { bidder: "first", amount: 10 }, endsAt, sold: false })
    expect(yield* Effect.flip(lot.Bid({ bidder: "second", amount: 10 }))).toEqual(new TooLow({ minimum: 11 }))

    yield* TestClock.adjust(29_999)
    const best = { bidder: "second", amount: 11 }
    yield* lot.Bid(best)
    expect(standing.get().value).toEqual({ best, endsAt, sold: false })

    yield* TestClock.adjust(1)
    yield* until(({ value }) => value.sold)
    expect(yield* Effect.flip(lot.Bid({ bidder: "first", amount: 99 }))).toBeInstanceOf(Sold)
    expect(standing.get().value).toEqual({ best, endsAt, sold: true })
  }).pipe(Effect.scoped, Effect.provide(Layer.provideMerge(lots, [Hub.layerMemory, ActorStore.layerMemory])))
)
