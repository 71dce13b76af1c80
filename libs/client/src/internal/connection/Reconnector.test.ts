import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as TestClock from "effect/testing/TestClock"
import * as Net from "node:net"
import { Contract } from "weft"
import { Client, ReconnectingSocket, type Status } from "weft/client"
import { Socket } from "weft/socket"
import { reaches, steeredServer } from "../../../../../test/support/comeback.ts"
import { listen } from "../../../../../test/support/dialPeers.ts"
import { until } from "../../../../../test/support/livePair.ts"

const transport = Socket.transport()
const Empty = Contract.make("empty", { calls: {} })
const raw = (options: ReconnectingSocket.Options) => ReconnectingSocket.make({ transport, ...options })
const halfway = Effect.provideService(Random.Random, { nextDoubleUnsafe: () => 0.5, nextIntUnsafe: () => 0 })
const hangsUp = () => steeredServer((peer) => peer.close())

const nextDelays = Effect.fnUntraced(function* (client: Parameters<typeof reaches>[0], count: number) {
  const delays: Array<number> = []
  while (delays.length < count) {
    const { delayMillis } = yield* reaches(client, "Waiting")
    delays.push(delayMillis)
    yield* TestClock.adjust(delayMillis - 1)
    expect(client.status.get()._tag).toBe("Waiting")
    yield* TestClock.adjust(1)
  }
  return delays
})

it.effect("announces each attempt, and gives up after maxAttempts", () =>
  Effect.gen(function* () {
    const server = yield* hangsUp()
    const socket = yield* halfway(raw({ url: server.url, minDelay: "1 second", maxAttempts: 2 }))
    const seen: Array<Status> = []
    socket.status.subscribe((status) => status._tag !== "Connected" && seen.push(status))
    yield* nextDelays(socket, 1)
    yield* reaches(socket, "Stopped")
    yield* TestClock.adjust("1 hour")
    expect(seen).toMatchObject([
      { _tag: "Connecting", attempt: 1 },
      { _tag: "Waiting", attempt: 2, delayMillis: 500 },
      { _tag: "Connecting", attempt: 2 },
      { _tag: "Stopped", reason: "gave up" }
    ])
    socket.reconnect()
    expect(socket.status.get()).toEqual({ _tag: "Connecting", attempt: 1 })
  })
)

it.effect("keeps backing off, up to maxDelay, from a server that answers 101 and closes", () =>
  Effect.gen(function* () {
    const { url } = yield* hangsUp()
    const options = { url, transport, minDelay: 200, maxDelay: 1000 }
    for (const make of [raw(options), Client.make(Empty, options)] as const) {
      const delays = Effect.flatMap(make as ReturnType<typeof raw>, (client) => nextDelays(client, 5))
      expect(yield* halfway(Effect.scoped(delays))).toEqual([100, 200, 400, 500, 500])
    }
  })
)

it.effect("starts the delays again only after a connection has lasted for stableAfter", () =>
  Effect.gen(function* () {
    const server = yield* steeredServer()
    const socket = yield* halfway(raw({ url: server.url, minDelay: 200, stableAfter: 5000 }))
    const delays: Array<number> = []
    for (const lasts of [0, 0, 4999, 5000]) {
      yield* reaches(socket, "Connected")
      yield* TestClock.adjust(lasts)
      server.peers.at(-1)!.terminate()
      delays.push(...(yield* nextDelays(socket, 1)))
    }
    expect(delays).toEqual([100, 200, 400, 100])
  })
)

it.effect("clients that are cut off together come back spread over the first delay", () =>
  Effect.gen(function* () {
    const server = yield* steeredServer()
    const sockets = yield* Random.withSeed(Effect.replicateEffect(raw({ url: server.url, minDelay: 1000 }), 100), 1)
    for (const socket of sockets) yield* reaches(socket, "Connected")
    for (const peer of server.peers) peer.terminate()
    for (const socket of sockets) yield* reaches(socket, "Waiting")
    let waiting = sockets.length
    for (let fifth = 0; fifth < 5; fifth++) {
      yield* TestClock.adjust(200)
      const left = sockets.filter((socket) => socket.status.get()._tag === "Waiting").length
      expect(Math.abs(waiting - left - 20)).toBeLessThan(13)
      waiting = left
    }
    yield* until(() => server.peers.length === 200)
  })
)

const timesOut = Effect.fnUntraced(function* (client: Parameters<typeof reaches>[0]) {
  yield* TestClock.adjust(9999)
  expect(client.status.get()).toEqual({ _tag: "Connecting", attempt: 1 })
  yield* TestClock.adjust(1)
  expect(client.status.get()).toMatchObject({ cause: { reason: expect.stringContaining("connectTimeout") } })
  yield* TestClock.adjust(250)
})

it.effect("hangs up on a server that never answers the upgrade, and tries again", () =>
  Effect.gen(function* () {
    const peers: Array<Net.Socket> = []
    const host = yield* listen(Net.createServer((peer) => peers.push(peer.on("error", () => {}).resume())))
    const socket = yield* raw({ url: `ws://${host}` })
    yield* until(() => peers.length === 1)
    yield* timesOut(socket)
    yield* until(() => peers.length === 2 && peers[0].closed)
  })
)

it.effect("the same deadline covers a welcome that never comes", () =>
  Effect.gen(function* () {
    const server = yield* steeredServer()
    const client = yield* Client.make(Empty, { url: server.url, transport })
    yield* until(() => server.messages.length === 1)
    yield* timesOut(client)
    yield* until(() => server.peers.length === 2 && server.peers[0].readyState === 3)
  })
)

it.effect("asks for the URL at each attempt, and outlives an answer that is late or fails", () =>
  Effect.gen(function* () {
    const server = yield* steeredServer()
    let answerLate = (_url: string) => {}
    const answers = [
      () => new Promise<string>((resolve) => (answerLate = resolve)),
      () => Promise.reject("no ticket"),
      () => `${server.url}/third`
    ]
    const socket = yield* halfway(raw({ url: () => answers.shift()!() }))
    const errors: Array<unknown> = []
    socket.on("error", (error) => errors.push(error))
    yield* until(() => answers.length === 2)
    yield* timesOut(socket)
    answerLate(`${server.url}/late`)
    yield* until(() => errors.length > 0)
    yield* TestClock.adjust(250)
    yield* reaches(socket, "Connected")
    expect([errors, server.paths]).toEqual([["no ticket"], ["/third"]])
  })
)

it.effect("stops with the cause when a request can never work", () =>
  Effect.gen(function* () {
    const socket = yield* raw({ url: (yield* steeredServer()).url, protocols: ["not a token"] })
    expect(socket.status.get()).toMatchObject({ reason: "gave up", message: expect.stringContaining("Subprotocols") })
  })
)

it.effect("a listener may close the socket, and later listeners end on the present status", () =>
  Effect.gen(function* () {
    const socket = yield* raw({ url: (yield* steeredServer()).url })
    const seen: Array<string> = []
    socket.status.subscribe(({ _tag }) => _tag === "Connected" && socket.close())
    socket.status.subscribe(({ _tag }) => seen.push(_tag))
    socket.on("open", () => seen.push("open"))
    yield* until(() => socket.state === "closed")
    yield* TestClock.adjust("1 hour")
    expect(seen).toEqual(["Connecting", "Stopped"])
  })
)
