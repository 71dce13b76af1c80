import { assert, expect, it } from "@effect/vitest"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Queue from "effect/Queue"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as TestClock from "effect/testing/TestClock"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Route, UpgradeRefused } from "weft/server"
import { TestClient } from "weft/testing"
import { book, makeShelves, Shelf, Shelves } from "../../../test/support/shelf.ts"

const Who = Contract.make("who", { calls: { Who: Call.make({ output: Schema.String }) } })
const plain = Route.contract("/", Who, { calls: { Who: () => Effect.succeed("me") } })

it.effect("answers a call without the clock moving", () =>
  Effect.gen(function* () {
    const client = yield* TestClient.make(Who, plain)
    expect(yield* client.calls.Who()).toBe("me")
  })
)

it.effect("keeps one connection through an hour of test time", () =>
  Effect.gen(function* () {
    const client = yield* TestClient.make(Who, plain)
    const seen: Array<string> = []
    client.status.subscribe(({ _tag }) => seen.push(_tag))
    yield* TestClock.adjust("1 hour")
    expect(seen.filter((tag) => tag !== "Connecting")).toEqual(["Connected"])
  })
)

const slow = Effect.fnUntraced(function* (idempotent: boolean) {
  const Slow = Contract.make("slow", { calls: { Work: Call.make({ output: Schema.Int, idempotent }) } })
  const started = yield* Queue.unbounded<number>()
  const interrupted = yield* Deferred.make<void>()
  let runs = 0
  const Work = () =>
    Queue.offer(started, ++runs).pipe(
      Effect.andThen(Effect.sleep("5 seconds")),
      Effect.as(runs),
      Effect.onInterrupt(() => Deferred.succeed(interrupted, undefined))
    )
  const client = yield* TestClient.make(Slow, Route.contract("/", Slow, { calls: { Work } }))
  const call = yield* Effect.forkChild(client.calls.Work())
  yield* Queue.take(started)
  return { client, call, started, interrupted }
})

it.effect("a drop interrupts a call in flight, whose outcome is unknown", () =>
  Effect.gen(function* () {
    const { client, call, interrupted } = yield* slow(false)
    yield* client.drop
    expect((yield* Effect.flip(Fiber.join(call)))._tag).toBe("OutcomeUnknown")
    yield* Deferred.await(interrupted)
  })
)

it.effect("an idempotent call is sent again, and its handler sleeps on the TestClock", () =>
  Effect.gen(function* () {
    const { client, call, started } = yield* slow(true)
    yield* client.drop
    yield* client.restore
    yield* Queue.take(started)
    yield* TestClock.adjust(4999)
    expect(call.pollUnsafe()).toBeUndefined()
    yield* TestClock.adjust(1)
    expect(yield* Fiber.join(call)).toBe(2)
  })
)

it.effect("while the link is down, attempts fail and a call meets its deadline", () =>
  Effect.gen(function* () {
    const client = yield* TestClient.make(Who, plain)
    yield* client.drop
    const call = yield* Effect.forkChild(Effect.flip(client.calls.Who()))
    yield* TestClock.adjust("30 seconds")
    expect((yield* Fiber.join(call))._tag).toBe("NotStarted")
    const status = client.status.get()
    assert(status._tag === "Waiting" && status.attempt > 3)
    yield* client.restore
    expect(client.status.get()._tag).toBe("Connected")
  })
)

const Ticks = Topic.make("ticks", { event: Schema.Int, history: { size: 2 } })
const Feed = Contract.make("feed", { topics: [Ticks] })

it.effect.each([
  { missed: [1, 2], next: [{ _tag: "Subscribed", resumed: true }, { value: 1 }, { value: 2 }] },
  { missed: [1, 2, 3], next: expect.arrayContaining([expect.objectContaining({ _tag: "Gap", reason: "expired" })]) }
])("with a history of two, missing $missed resumes or tells of a gap", ({ missed, next }) =>
  Effect.gen(function* () {
    const hub = yield* Hub.Hub
    const client = yield* TestClient.make(Feed, Route.contract("/", Feed, { topics: { ticks: "public" } }))
    const seen = yield* Stream.toQueue(client.subscribe(Ticks, "a"), { capacity: "unbounded" })
    yield* Queue.take(seen)
    yield* client.drop
    for (const tick of missed) yield* hub.publish(Ticks, "a", tick)
    yield* client.restore
    expect(yield* Queue.takeN(seen, missed.length === 2 ? 3 : 2)).toMatchObject(next)
  }).pipe(Effect.provide(Hub.layerMemory))
)

it.effect("an actor message that a drop cuts off takes effect once", () =>
  Effect.gen(function* () {
    const Tally = Actor.make("Tally", { Add: Call.make({ output: Schema.Int }) })
    const Tallies = Contract.make("tallies", { actors: [Actor.expose(Tally, ["Add"])] })
    const [begun, go] = [yield* Deferred.make<void>(), yield* Deferred.make<void>()]
    const live = Actors.layer(Tally, {
      state: Schema.Int,
      initial: () => 0,
      on: {
        Add: Effect.fnUntraced(function* (_, self) {
          yield* Deferred.succeed(begun, undefined)
          yield* Deferred.await(go)
          yield* self.set(self.state + 1)
          return self.state
        })
      }
    })
    const services = yield* Layer.build(Layer.provideMerge(live, [Hub.layerMemory, ActorStore.layerMemory]))
    const route = Route.contract("/", Tallies, { actors: { Tally: "public" } })
    const client = yield* Effect.provide(TestClient.make(Tallies, route), services)
    const first = yield* Effect.forkChild(client.actor(Tally, "a").Add())
    yield* Deferred.await(begun)
    yield* client.drop
    yield* Deferred.succeed(go, undefined)
    yield* client.restore
    expect([yield* Fiber.join(first), yield* client.actor(Tally, "a").Add()]).toEqual([1, 2])
  })
)

const rooms = Route.contract("/rooms/:room", Who, {
  authenticate: ({ token }) => Effect.succeed(token === "good" ? { id: "1", user: "Ada" } : undefined),
  tokenCookie: "session",
  handshake: (_, { params }) => (params.room === "shut" ? new UpgradeRefused({ status: 403 }) : Effect.void),
  calls: { Who: (_, { user, params, request }) => Effect.succeed(`${user} ${params.room} ${request.query.get("q")}`) }
})

it.effect.each([{ token: "good" }, { token: Effect.succeed("good") }, { headers: { Cookie: "session=good" } }])(
  "signs in, and hands over the path's parameters (%#)",
  (options) =>
    Effect.gen(function* () {
      const client = yield* TestClient.make(Who, rooms, { ...options, path: "/rooms/a%20b?q=1" })
      expect(yield* client.calls.Who()).toBe("Ada a b 1")
    })
)

it.effect.each([{ token: "bad" }, { headers: { authorization: "Bearer bad" } }])(
  "a bad token stops the client (%#)",
  (options) =>
    Effect.gen(function* () {
      const client = yield* TestClient.make(Who, rooms, { ...options, path: "/rooms/a" })
      expect(yield* Effect.flip(client.calls.Who())).toMatchObject({ _tag: "ClientStopped", reason: "refused" })
    })
)

it.effect("the route's handshake hook can turn the client away", () =>
  Effect.gen(function* () {
    const client = yield* TestClient.make(Who, rooms, { token: "good", path: "/rooms/shut" })
    const [status] = yield* client.statuses.pipe(
      Stream.filter(({ _tag }) => _tag !== "Connecting"),
      Stream.take(1),
      Stream.runCollect
    )
    expect(status).toMatchObject({ _tag: "Waiting", cause: { status: 403 } })
  })
)

it.effect.each([
  { route: rooms, path: undefined, says: "Give a path" },
  { route: rooms, path: "/other", says: "does not match" },
  { route: Route.raw("/", () => Effect.void), path: undefined, says: "raw route" }
])("a route that cannot be joined says: $says", ({ route, path, says }) =>
  Effect.gen(function* () {
    expect(String(yield* Effect.catchDefect(TestClient.make(Who, route, { path }), Effect.succeed))).toContain(says)
  })
)

it.effect("watches a view through a drop, without the clock moving", () =>
  Effect.gen(function* () {
    const client = yield* TestClient.make(Shelves, Route.contract("/", Shelves, { actors: { Shelf: "public" } }))
    const count = yield* client.watch(Shelf, "a", "count")
    const until = (tag: string) => Stream.runDrain(Stream.takeUntil(count.states, ({ _tag }) => _tag === tag))
    yield* until("Live")
    yield* client.actor(Shelf, "a").Add(book(1))
    expect(count.get()).toMatchObject({ _tag: "Live", value: 1 })
    yield* client.drop
    yield* Actors.ask(Shelf, "a").Add(book(2))
    expect(count.get()).toMatchObject({ _tag: "Stale", value: 1 })
    yield* client.restore
    yield* until("Live")
    expect(count.get().value).toBe(2)
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.provideMerge(makeShelves().layer, [Hub.layerMemory, ActorStore.layerMemory]))
  )
)
