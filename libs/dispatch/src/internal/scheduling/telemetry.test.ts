import { expect, it } from "@effect/vitest"
import { Effect, Layer, Option, Schema, Stream, Tracer } from "effect"
import { Actor, Call, Contract, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Client } from "weft/client"
import { Hub } from "weft/hub"
import { Route, Server } from "weft/server"
import { withLogs } from "../../../../../test/support/logs.ts"
import { connect, request } from "../../../../../test/support/memoryLink.ts"

const Relay = Actor.make("Relay", {
  Pass: Call.make({ input: Schema.Struct({ hops: Schema.Number }) })
})
const News = Topic.make("news", { event: Schema.String })
const Plain = Contract.make("plain", { calls: { Ping: Call.make({}) } })
const App = Contract.make("app", {
  calls: { Say: Call.make({}), Crash: Call.make({}), Count: Call.stream({ output: Schema.Number }) },
  topics: [News],
  actors: [Actor.expose(Relay, ["Pass"])]
})

const relays = Actors.layer(Relay, {
  state: Schema.Null,
  initial: () => null,
  on: {
    Pass: ({ hops }, self) => {
      if (hops < 0) return Effect.die("lost")
      return hops === 0 ? Effect.withSpan(Effect.void, "last") : self.ask(Relay, `${hops}`).Pass({ hops: hops - 1 })
    }
  }
})
const route = Route.contract("/app/:room", App, {
  authenticate: ({ token }) => Effect.succeed({ id: token, user: {} }),
  calls: { Say: () => Effect.log("said"), Crash: () => Effect.die("broken"), Count: () => Stream.make(1) },
  topics: { news: { authorize: () => Effect.as(Effect.log("ruled"), true) } },
  actors: { Relay: "public" }
})
const start = Effect.fnUntraced(function* (token: string) {
  const services = yield* Layer.build(Layer.provideMerge(relays, [Hub.layerMemory, ActorStore.layerMemory]))
  const { url } = yield* Effect.provide(Server.make({ port: 0, routes: [route] }), services)
  return yield* Client.make(App, { url: `${url}/app/1`, token })
})

const withSpans = <A, E, R>(test: (spans: Array<Tracer.Span>) => Effect.Effect<A, E, R>) => {
  const spans: Array<Tracer.Span> = []
  const tracer = Tracer.make({ span: (options) => spans[spans.push(new Tracer.NativeSpan(options)) - 1] })
  return Effect.withTracer(test(spans), tracer)
}
const parentId = (span: Tracer.Span) => Option.getOrUndefined(span.parent)?.spanId
const ending = ({ status }: Tracer.Span) => status._tag === "Ended" && status.exit._tag

it.live("annotates the lines of handlers, rules and weft with connection, route and a harmless user", () =>
  withLogs(
    Effect.fnUntraced(function* (logs) {
      const client = yield* start("zoë\u001b[2J\n\u009b\u202e\\")
      yield* client.calls.Say()
      yield* client.history(News, "a")
      yield* Effect.flip(client.calls.Crash())
      expect(logs.map(({ text }) => text.slice(0, 5))).toEqual(["said", "ruled", "Crash"])
      const user = String.raw`zoë\u{1b}[2J\u{a}\u{9b}\u{202e}\u{5c}`
      for (const { annotations } of logs) {
        expect(annotations).toMatchObject({ connection: client.connectionId, route: "/app/:room", user })
      }
    })
  )
)

it.live("continues the client's trace through a call, an actor and its asks", () =>
  withSpans(
    Effect.fnUntraced(function* (spans) {
      const client = yield* start("ann")
      yield* Effect.withSpan(client.actor(Relay, "a").Pass({ hops: 1 }), "click")
      const trace = spans.filter(({ traceId }) => traceId === spans.find(({ name }) => name === "click")!.traceId)
      expect(trace.map(({ name }) => name)).toEqual([
        "click",
        "Relay.Pass",
        "turn Relay.Pass",
        "turn Relay.Pass",
        "last"
      ])
      expect(trace.slice(1).map(parentId)).toEqual(trace.slice(0, -1).map(({ spanId }) => spanId))
      expect(trace.map(ending)).toEqual(trace.map(() => "Success"))
      expect(Object.fromEntries(trace[1].attributes)).toEqual({
        connection: client.connectionId,
        route: "/app/:room",
        user: "ann"
      })
    })
  )
)

it.live("sends the span of calls, streams and histories, and fails the spans of what fails", () =>
  withLogs(() =>
    withSpans(
      Effect.fnUntraced(function* (spans) {
        const client = yield* start("ann")
        const requests = Effect.all([
          Stream.runDrain(client.calls.Count()),
          client.history(News, "a"),
          Effect.flip(client.calls.Crash()),
          Effect.flip(client.actor(Relay, "a").Pass({ hops: -1 }))
        ])
        const { traceId } = yield* Effect.withSpan(Effect.andThen(requests, Effect.currentSpan), "click")
        expect(spans.filter((span) => span.traceId === traceId).map((span) => `${span.name} ${ending(span)}`)).toEqual([
          "click Success",
          "Count Success",
          "rpc.history Success",
          "Crash Failure",
          "Relay.Pass Failure",
          "turn Relay.Pass Failure"
        ])
      })
    )
  )
)

const [trace, parent] = ["a".repeat(32), "b".repeat(16)]
const ping = (traceparent: unknown) => ({ ...request(1, "Ping"), meta: { traceparent } })

it.effect("begins a new trace for a bad traceparent, and follows the sampling of a good one", () =>
  withSpans(
    Effect.fnUntraced(function* (spans) {
      const peer = yield* Effect.withSpan(connect(Plain, { calls: { Ping: () => Effect.void } }), "start-up")
      const good = `00-${trace}-${parent}-01`
      const zeros = [good.replaceAll("a", "0"), good.replaceAll("b", "0")]
      for (const bad of [undefined, 1, [good], "", good.toUpperCase(), `${good}-x`, `ff${good.slice(2)}`, ...zeros]) {
        expect(yield* peer.send(ping(bad))).toMatchObject([{ result: null }])
        expect([spans.at(-1)!.name, parentId(spans.at(-1)!)]).toEqual(["Ping", undefined])
      }
      yield* peer.send(ping(good), ping(`00-${trace}-${parent}-00`), ping(`01-${trace}-${parent}-03-more`))
      expect(spans.slice(-3).map((span) => [span.traceId, parentId(span), span.sampled])).toEqual(
        [true, false, true].map((sampled) => [trace, parent, sampled])
      )
    })
  )
)

it.effect("makes no span without a tracer", () =>
  Effect.gen(function* () {
    const Ping = () => Effect.asVoid(Effect.orDie(Effect.flip(Effect.currentParentSpan)))
    const peer = yield* connect(Plain, { calls: { Ping } })
    expect(yield* peer.send(ping(`00-${trace}-${parent}-01`))).toMatchObject([{ result: null }])
  })
)
