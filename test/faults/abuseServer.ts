// Every limit has its default. Compression is on, since it gives a peer more to work with.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Contract } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Route, Server } from "weft/server"
import { Counter } from "../reference/contract.ts"
import { peakResidentBytes } from "../support/process.ts"
import { Abused, encoded, type Usage } from "./abuseContract.ts"

const counts = { tokensChecked: 0, largeCallsWaiting: 0, hangingCalls: 0 }
const counted = (name: keyof typeof counts) =>
  Effect.acquireRelease(
    Effect.sync(() => counts[name]++),
    () => Effect.sync(() => counts[name]--)
  )

const released = Latch.makeUnsafe()
const large = "x".repeat(1_000_000)

const routes = [
  Route.raw("/", { compression: true, handler: ({ messages, send }) => Stream.runForEach(messages, send) }),
  Route.contract("/typed", Abused, {
    compression: true,
    calls: {
      Echo: ({ text }) => Effect.succeed(text),
      Hang: () => Effect.andThen(counted("hangingCalls"), Effect.never),
      Crash: () => Effect.die(new Error("Crash was called.")),
      Large: () => Effect.as(Effect.andThen(counted("largeCallsWaiting"), released.await), large),
      Release: () => Effect.asVoid(released.release)
    },
    topics: { lines: "public" },
    actors: { Counter: "public" }
  }),
  Route.contract("/private", Contract.make("private", { calls: {} }), {
    authenticate: ({ token }) => {
      counts.tokensChecked++
      return token.startsWith("outage") ? Effect.fail(new Error(`No answer about ${token}.`)) : Effect.undefined
    }
  })
]

const usage = (): Usage => ({
  ...counts,
  ...encoded,
  peakResidentBytes: peakResidentBytes(),
  bufferBytes: process.memoryUsage().arrayBuffers
})

const CounterLive = Actors.layer(Counter, {
  state: Schema.Finite,
  initial: () => 0,
  on: { Add: ({ n }, self) => Effect.map(self.set(self.state + n), () => ({ total: self.state })) }
})

Server.make({ port: 0, routes, http: (_, response) => response.end(JSON.stringify(usage())) }).pipe(
  Effect.flatMap(({ url }) => Console.log(`Listening on ${url}`)),
  Effect.andThen(Effect.never),
  Effect.scoped,
  Effect.provide(Layer.provideMerge(CounterLive, [Hub.layerMemory, ActorStore.layerMemory])),
  NodeRuntime.runMain
)
