// Every limit and lifetime has its default. The clock is the real one, except that it can be put forward.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Clock from "effect/Clock"
import * as Console from "effect/Console"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { readdirSync } from "node:fs"
import { setTimeout as delay } from "node:timers/promises"
import { getHeapSpaceStatistics, queryObjects } from "node:v8"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Route, Server } from "weft/server"
import { Counter, Lines, Refused, Totals } from "../reference/contract.ts"
import { Control, type Holdings, Soaked, Visit } from "./soakContract.ts"

const DAY_MILLIS = 86_400_000

let skipped = 0
const sleepers = new Set<() => void>()
const millis = (): number => Date.now() + skipped
const nanos = (): bigint => BigInt(millis()) * 1_000_000n
const monotonic = (): bigint => process.hrtime.bigint() + BigInt(skipped) * 1_000_000n

const clock: Clock.Clock = {
  currentTimeMillisUnsafe: millis,
  currentTimeMillis: Effect.sync(millis),
  currentTimeNanosUnsafe: nanos,
  currentTimeNanos: Effect.sync(nanos),
  monotonicTimeNanosUnsafe: monotonic,
  monotonicTimeNanos: Effect.sync(monotonic),
  sleep: (duration) =>
    Effect.callback((resume) => {
      const forget = (): void => void (clearTimeout(timeout), sleepers.delete(wake))
      const wake = (): void => (forget(), resume(Effect.void))
      const timeout = setTimeout(wake, Math.min(Duration.toMillis(duration), 2 ** 31 - 1))
      sleepers.add(wake)
      return Effect.sync(forget)
    })
}

// One expiry starts the next: an alarm deletes a state, its actor sleeps, its tombstone goes. Hence several steps.
const skipDays = async (): Promise<void> => {
  for (let step = 0; step < 4; step++) {
    skipped += 2 * DAY_MILLIS
    for (const wake of Array.from(sleepers)) wake()
    await delay(250)
  }
}

const descriptors = (): number => readdirSync("/dev/fd").length

const weigh = async (): Promise<typeof Holdings.Type> => {
  // This walks the whole heap, and so also finds fibers that no supervisor would see.
  const fibers = queryObjects(Effect.runFork(Effect.void).constructor, { format: "count" })
  // Buffers are freed in the background, after a collection.
  for (let round = 0; round < 3; round++) await delay(50, gc!())
  gc!()
  const spaces = getHeapSpaceStatistics().filter(({ space_name }) => !/code|trusted/.test(space_name))
  const { arrayBuffers, rss } = process.memoryUsage()
  const { user, system } = process.cpuUsage()
  return {
    heapBytes: spaces.reduce((sum, space) => sum + space.space_used_size, 0),
    bufferBytes: arrayBuffers,
    fibers,
    descriptors: descriptors(),
    residentBytes: rss,
    cpuMicros: user + system
  }
}

const compression = { thresholdBytes: 64, binary: true }

const routes = [
  Route.raw("/", { compression, handler: ({ messages, send }) => Stream.runForEach(messages, send) }),
  Route.raw("/groups/:name", {
    compression,
    handler: (connection, { params: { name } }) =>
      Effect.andThen(
        Hub.join(name, connection),
        Stream.runForEach(connection.messages, (message) => Hub.broadcast(name, message))
      )
  }),
  Route.contract("/typed", Soaked, {
    authenticate: ({ token }) => Effect.succeed({ id: token, user: token, expiresAt: millis() + 3_600_000 }),
    calls: {
      Say: ({ text }) => Effect.succeed({ text, length: text.length }),
      Publish: (line) => Effect.asVoid(Hub.publish(Lines, line.room, line)),
      Wait: (input) => Effect.sleep(input.millis),
      Count: ({ to }) => Stream.range(1, to),
      Refuse: () => new Refused(),
      Crash: () => Effect.die("Crash was called.")
    },
    topics: { lines: "public", totals: "public" },
    actors: { Counter: "public", Visit: "public" }
  }),
  Route.contract("/control", Control, {
    calls: {
      Descriptors: () => Effect.sync(descriptors),
      Weigh: () => Effect.promise(weigh),
      SkipDays: () => Effect.promise(skipDays)
    }
  })
]

const actors = Layer.mergeAll(
  Actors.layer(Counter, {
    state: Schema.Finite,
    initial: () => 0,
    on: {
      Add: ({ n }, self) => {
        const reply = { total: self.state + n }
        return self.set(reply.total).pipe(Effect.andThen(self.publish(Totals, self.key, reply)), Effect.as(reply))
      }
    }
  }),
  Actors.layer(Visit, {
    state: Schema.Boolean,
    initial: () => false,
    on: {
      Begin: (_, self) => Effect.andThen(self.set(true), self.setAlarm("end", "1 second").End()),
      End: (_, self) => self.delete
    }
  })
)

const main = Effect.gen(function* () {
  const server = yield* Server.make({ port: 0, routes: routes.slice(0, -1) })
  // On the real clock, or the days that pass would end the connection that asked for them.
  const control = yield* Effect.provideService(
    Server.make({ port: 0, routes: routes.slice(-1) }),
    Clock.Clock,
    Clock.Clock.defaultValue()
  )
  yield* Console.log(`Listening on ${server.url} and ${control.url}`)
  return yield* Effect.never
})

main.pipe(
  Effect.scoped,
  Effect.provide(Layer.provideMerge(actors, [Hub.layerMemory, ActorStore.layerMemory])),
  Effect.provideService(Clock.Clock, clock),
  NodeRuntime.runMain
)
