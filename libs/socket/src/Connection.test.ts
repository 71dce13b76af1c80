import { expect, it, vi } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { livePair, until } from "../../../test/support/livePair.ts"
import { closePayload, hex, parseFrames, rawFrame } from "../../../test/support/rawFrames.ts"

const start = (effect) => Effect.forkChild(effect, { startImmediately: true })
const collect = (stream, into) => Stream.runForEach(stream, (item) => Effect.sync(() => into.push(item)))

it.effect("tells text from bytes, both ways", () =>
  Effect.gen(function* () {
    const { connection, say, hears } = yield* livePair()
    say([0x81, "é"], [0x82, "é"])
    const messages = yield* Stream.runCollect(Stream.take(connection.messages, 2))
    expect(messages).toEqual(["é", hex("c3a9")])
    yield* Effect.forEach(messages, (message) => connection.send(message))
    expect(yield* hears(2)).toEqual(["text é", "binary é"])
  })
)

it.effect("gives a frame's header and payload as they arrive", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* livePair()
    const chunks = []
    yield* start(collect(connection.chunks, chunks))
    const frame = rawFrame(0x82, "abcde", true)
    peer.write(frame.subarray(0, 8))
    yield* until(() => chunks.length === 1)
    peer.write(frame.subarray(8))
    yield* until(() => chunks.length === 2)
    expect(chunks.map((c) => [c.fin, c.rsv, c.opcode, c.length, c.offset, String(c.payload)])).toEqual([
      [true, 0, 2, 5, 0, "ab"],
      [true, 0, 2, 5, 2, "cde"]
    ])
  })
)

it.effect("sends and shows pings and pongs, and lets a hook withhold an answer", () =>
  Effect.gen(function* () {
    const pongs = []
    const { connection, say, hears } = yield* livePair({
      onPing: (payload) => String(payload) !== "veto",
      onPong: (payload) => void pongs.push(String(payload))
    })
    yield* connection.ping("x".repeat(200))
    yield* connection.pong("unasked")
    say([0x8a, "theirs"], [0x89, "veto"], [0x89, "yes"])
    expect(yield* hears(3)).toEqual([`ping ${"x".repeat(125)}`, "pong unasked", "pong yes"])
    expect(pongs).toEqual(["theirs"])
  })
)

it.effect.each(["onPing", "trace"])("closes with 1011 and tells the reader when %s throws", (hook) =>
  Effect.gen(function* () {
    const { connection, say, hearsAll } = yield* livePair({ [hook]: () => JSON.parse("{") })
    say([0x89, ""])
    expect(yield* Effect.catchDefect(connection.receive, Effect.succeed)).toBeInstanceOf(SyntaxError)
    say([0x88, ""])
    expect((yield* hearsAll).at(-1)).toBe("close 1011")
  })
)

it.effect("gives a hook's defect to whoever awaits the end, if nobody reads", () =>
  Effect.gen(function* () {
    const { connection, say, hearsAll } = yield* livePair({ onPong: () => JSON.parse("{") })
    say([0x8a, ""])
    yield* until(() => connection.state === "closing")
    say([0x88, ""])
    yield* hearsAll
    expect(yield* Effect.catchDefect(connection.closed, Effect.succeed)).toBeInstanceOf(SyntaxError)
  })
)

it.effect("traces all traffic, unmasked", () =>
  Effect.gen(function* () {
    const seen = []
    const trace = (direction, { opcode, payload }) =>
      void seen.push(`${direction} ${opcode} ${payload.toString("hex")}`)
    const { connection, say } = yield* livePair({ trace })
    say([0x81, "a"], [0x88, closePayload(1000)])
    yield* until(() => seen.length === 2)
    connection.offer({ data: "b" })
    yield* Stream.runForEach(connection.messages, connection.send)
    expect(seen).toEqual(["in 1 61", "in 8 03e8", "out 1 62", "out 1 61", "out 8 03e8"])
  })
)

it.effect("cuts a long close reason between characters, and goes through each state", () =>
  Effect.gen(function* () {
    const { connection, say, hearsAll, received } = yield* livePair()
    expect(connection.state).toBe("open")
    const closing = yield* start(connection.close(4000, "é".repeat(100)))
    expect(connection.state).toBe("closing")
    say([0x88, closePayload(4001, "bye")])
    yield* hearsAll
    yield* Fiber.join(closing)
    expect(parseFrames(received())[0].payload).toEqual(closePayload(4000, "é".repeat(61)))
    expect([connection.state, yield* connection.closed]).toEqual(["closed", { code: 4001, reason: "bye" }])
  })
)

it.effect("stays open, and can still be closed, after a close reason that is no string", () =>
  Effect.gen(function* () {
    const { connection, hears } = yield* livePair()
    const defect = yield* Effect.catchDefect(connection.close(4000, new Error("mine") as never), Effect.succeed)
    expect([String(defect), connection.state]).toEqual([expect.stringContaining("close reason"), "open"])
    yield* start(connection.close(4001))
    expect(yield* hears(1)).toEqual(["close 4001"])
  })
)

it.effect.each([2, 5000])(
  "closes without waiting for a full inbox, and says if that cost any of %i messages",
  (count) =>
    Effect.gen(function* () {
      const { connection, socket, say, hearsAll } = yield* livePair({ maxInboxMessages: 2 })
      say(...Array.from({ length: count }, (_, n) => [0x81, String(n).padEnd(100)]))
      yield* until(() => socket.isPaused())
      yield* start(connection.close())
      say([0x88, closePayload(1000)])
      yield* hearsAll
      expect(yield* connection.closed).toMatchObject({ code: 1000 })
      const kept = []
      const end = yield* Effect.catch(collect(connection.messages, kept), (error) => Effect.succeed(error._tag))
      expect([kept.map(Number), end]).toEqual([[0, 1], count === 2 ? undefined : "SlowConsumer"])
    })
)

it.effect("can be dropped as soon as its close frame is flushed", () =>
  Effect.gen(function* () {
    const { connection, hearsAll } = yield* livePair()
    yield* connection.send("last")
    yield* start(connection.close(1008))
    yield* Effect.andThen(connection.drained, connection.drop)
    expect(yield* hearsAll).toEqual(["text last", "close 1008"])
  })
)

it.effect("shuts reading alone by draining it, and writing alone by closing", () =>
  Effect.gen(function* () {
    const { connection, say, hears } = yield* livePair({ maxInboxMessages: 1 })
    const draining = yield* start(Stream.runDrain(connection.messages))
    say([0x81, "a"], [0x81, "b"], [0x89, ""])
    yield* hears(1)
    yield* connection.send("out")
    expect(yield* hears(2)).toEqual(["pong", "text out"])
    yield* Fiber.interrupt(draining)
    yield* start(connection.close())
    expect(yield* Effect.flip(connection.send("no"))).toMatchObject({ _tag: "ConnectionClosed" })
    say([0x81, "in"])
    expect(yield* connection.receive).toEqual(Option.some("in"))
  })
)

it.effect("describes its peer, and is the key to its user's metadata in hooks", () =>
  Effect.gen(function* () {
    const names = new WeakMap()
    const seen = []
    const { connection, peer, say, hears } = yield* livePair({
      onPing: (_, self) => void seen.push(names.get(self))
    })
    names.set(connection, "ada")
    say([0x89, ""])
    yield* hears(1)
    expect(seen).toEqual(["ada"])
    const { remoteAddress, remotePort, secure, protocol } = connection
    expect([remoteAddress, remotePort, secure, protocol]).toEqual(["127.0.0.1", peer.localPort, false, undefined])
    expect(connection.socket).toMatchObject({ remotePort: peer.localPort, localPort: peer.remotePort })
  })
)

it.effect("changes its limits and TCP_NODELAY while open, each apart from the others", () =>
  Effect.gen(function* () {
    const { connection, say, hears } = yield* livePair({ maxFragments: 9 })
    const setNoDelay = vi.spyOn(connection["driver"].socket, "setNoDelay")
    yield* connection.configure({ maxMessageBytes: 2, noDelay: false })
    yield* connection.configure({ maxSendBytes: 4 })
    expect(setNoDelay).toHaveBeenLastCalledWith(false)
    expect(connection.limits).toMatchObject({ maxFragments: 9, maxMessageBytes: 2, maxSendBytes: 4 })
    expect(connection.limits).not.toHaveProperty("options")
    yield* connection.send("four")
    expect(String(yield* Effect.catchDefect(connection.send("five!"), Effect.succeed))).toContain("maxSendBytes is 4")
    say([0x81, "abc"])
    expect(yield* Effect.flip(connection.receive)).toMatchObject({ closeCode: 1009 })
    expect(yield* hears(2)).toEqual(["text four", "close 1009"])
  })
)
