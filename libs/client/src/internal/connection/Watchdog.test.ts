import { expect, it } from "@effect/vitest"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as TestClock from "effect/testing/TestClock"
import { once } from "node:events"
import { Contract } from "weft"
import { Client, type Transport } from "weft/client"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { type Connection, Socket } from "weft/socket"
import { reaches, steeredServer } from "../../../../../test/support/comeback.ts"
import { until } from "../../../../../test/support/livePair.ts"
import { startServer } from "../../../../../test/support/server.ts"

const BEAT_SECONDS = 20

const Empty = Contract.make("empty", { calls: {} })

/** A connected client whose timers all fire late. */
const lateClient = Effect.fnUntraced(function* (url: string, transport: Transport.Transport, lateSeconds: number) {
  const clock = yield* Clock.Clock
  const sleep = (duration: Duration.Duration) => clock.sleep(Duration.sum(duration, Duration.seconds(lateSeconds)))
  const late = Object.assign(Object.create(clock), { sleep })
  const client = yield* Effect.provideService(Client.make(Empty, { url, transport }), Clock.Clock, late)
  yield* reaches(client, "Connected")
  return client
})

/** A client of a server that beats and answers as `mood` says. */
const watched = Effect.fnUntraced(function* (lateSeconds: number) {
  const mood = { beats: true, answers: true }
  const server = yield* steeredServer((peer) =>
    peer.on("message", (data: Buffer) => {
      const { id, method } = JSON.parse(data.toString())
      const result = method === "rpc.hello" ? { connection: "c", beatMillis: BEAT_SECONDS * 1000 } : null
      if (mood.answers) peer.send(JSON.stringify({ jsonrpc: "2.0", id, result }))
    })
  )
  const client = yield* lateClient(server.url, Socket.transport(), lateSeconds)
  const [peer] = server.peers
  // Once the pong is here, each side has read what the other sent before the ping.
  const exchange = Effect.promise(() => (peer.ping(), once(peer, "pong")))
  /** How many of these seconds the connection lasts. */
  const lasts = Effect.fnUntraced(function* (seconds: number) {
    for (let passed = 5; passed <= seconds; passed += 5) {
      yield* TestClock.adjust("5 seconds")
      if (client.status.get()._tag !== "Connected") return passed
      if (mood.beats && passed % BEAT_SECONDS === 0) peer.send('{"jsonrpc":"2.0","method":"rpc.beat"}')
      yield* Effect.andThen(exchange, exchange)
    }
    return Infinity
  })
  return { client, server, mood, lasts }
})

it.effect.each([0, 60])("keeps a connection that beats, and sends nothing, with timers %d s late", (late) =>
  Effect.gen(function* () {
    const { server, lasts } = yield* watched(late)
    expect(yield* lasts(720)).toBe(Infinity)
    expect(server.messages).toHaveLength(1)
  })
)

it.effect.each([0, 60])("keeps a silent connection that answers probes, with timers %d s late", (late) =>
  Effect.gen(function* () {
    const { server, mood, lasts } = yield* watched(late)
    mood.beats = false
    expect(yield* lasts(720)).toBe(Infinity)
    expect(server.messages.length).toBeGreaterThan(5)
  })
)

it.effect.each([
  { late: 0, probes: 1, seconds: 2 * BEAT_SECONDS },
  { late: 60, probes: 2, seconds: 210 }
])("finds a dead connection after $probes probes, with timers $late s late", ({ late, probes, seconds }) =>
  Effect.gen(function* () {
    const { server, mood, lasts } = yield* watched(late)
    mood.beats = mood.answers = false
    expect(yield* lasts(720)).toBe(seconds)
    expect(server.messages.filter((message) => !message.includes("rpc.hello"))).toHaveLength(probes)
  })
)

it.effect("with timers a minute late, lives on a weft server's beats, and notices when they stop coming", () =>
  Effect.gen(function* () {
    const server = yield* startServer({ routes: [Route.contract("/", Empty, { calls: {} })] })
    const wire = { cut: false, pongs: 0, beats: 0, sockets: [] as Array<Transport.Socket> }
    const dial = Socket.transport({
      onPong() {
        wire.pongs++
      }
    })
    const transport: Transport.Transport = (request, listener) => {
      const message = (data: string) => {
        if (data.includes("rpc.beat")) wire.beats++
        if (!wire.cut) listener.message(data)
      }
      wire.sockets.push(dial(request, { ...listener, message }))
      return wire.sockets.at(-1)!
    }
    const client = yield* lateClient(server.url, transport, 60)
    const connection = wire.sockets[0].native as Connection
    const step = Effect.gen(function* () {
      const { pongs } = wire
      yield* connection.ping()
      yield* until(() => wire.pongs > pongs)
      yield* TestClock.adjust("5 seconds")
    })
    yield* Effect.repeat(step, { times: 144 })
    expect([client.status.get()._tag, wire.sockets.length]).toEqual(["Connected", 1])
    expect(wire.beats).toBeGreaterThan(10)
    wire.cut = true
    yield* Effect.repeat(step, { times: 60, while: () => client.status.get()._tag === "Connected" })
    expect(client.status.get()).toMatchObject({ _tag: "Waiting", cause: { reason: "The server went silent." } })
  }).pipe(Effect.provide(Hub.layerMemory))
)
