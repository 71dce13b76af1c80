// The program that wrote the fixtures of the hub in a database. Its names are in them, so only add to it.
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import * as Stream from "effect/Stream"
import { Contract } from "weft"
import { type BrokerError, Hub } from "weft/hub"
import { Client } from "weft/client"
import { Route, Server } from "weft/server"
import { appendJson } from "#hub"
import { eventually } from "../support/sqlHub.ts"
import { Annals, clockAt, LARGE_TEXT, Notes, ODD_KEY, ODD_TEXT, Room, WRITTEN } from "./program.ts"

const Gazette = Contract.make("gazette", { topics: [Room] })

export const LONG_KEY = "long ".repeat(100)
export const SENT = { topic: Notes.name, key: "sent", history: Notes.history }
/** A row on a topic that the program does not know, so that it is still pending when the database is saved. */
export const PENDING = `INSERT INTO weft_hub_pending (topic, key, id, body) VALUES ('later', 'a', 'p', '{"text": "waited"}')`

/** Fills a hub, and calls `save` while it runs and has a member. */
export const writeGazette = <A>(hub: Layer.Layer<Hub.Hub, BrokerError>, save: () => Promise<A>): Promise<A> =>
  Effect.gen(function* () {
    for (const text of ["one", "two", "three", ODD_TEXT])
      yield* Hub.publish(Notes, `${ODD_KEY}\0\ud800`, { text }, { id: text })
    yield* Hub.publish(Annals, LONG_KEY, { text: LARGE_TEXT })
    yield* appendJson(yield* Hub.Hub, SENT, '{"text":"sent"}', { sender: "sender", sequence: 7 })
    yield* Hub.disconnect("cat", { reason: "Goodbye." })
    yield* Hub.broadcast("everyone", Uint8Array.of(0, 255))
    const server = yield* Server.make({
      port: 0,
      routes: [Route.contract("/", Gazette, { topics: { room: "public" } })]
    })
    const client = yield* Client.make(Gazette, { url: server.url })
    yield* Effect.forkScoped(Stream.runDrain(client.subscribe(Room, ODD_KEY, { presence: { name: ODD_TEXT } })))
    yield* eventually(Hub.members(Room, ODD_KEY), ({ members }) => members.length === 1)
    return yield* Effect.promise(save)
  }).pipe(Effect.scoped, Effect.provide(hub), Effect.provide(clockAt(WRITTEN)), Effect.runPromise)
