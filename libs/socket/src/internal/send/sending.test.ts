import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import { livePair, nextTurn, until } from "../../../../../test/support/livePair.ts"
import { hex, parseFrames } from "../../../../../test/support/rawFrames.ts"

const start = (effect) => Effect.forkChild(effect, { startImmediately: true })
const spell = (bytes) => parseFrames(bytes).map(({ first, payload }) => `${first.toString(16)}:${payload.toString()}`)

/** A connection that has sent the fragment "a", and whose message goes on as `pieces` is fed. */
const midMessage = Effect.gen(function* () {
  const pair = yield* livePair()
  const pieces = yield* Queue.unbounded()
  const sending = yield* start(pair.connection.sendStream(Stream.fromQueue(pieces)))
  yield* Queue.offer(pieces, "a")
  yield* pair.hears(1)
  return { ...pair, pieces, sending }
})

it.effect.each([
  { pieces: [hex("61"), hex(""), hex("6263")], frames: ["2:a", "0:bc", "80:"] },
  { pieces: ["a\ud83d", "\ude00"], frames: ["1:a", "0:😀", "80:"] },
  { pieces: ["a\ud83d", hex("62")], frames: ["1:a", "0:\ufffdb", "80:"] },
  { pieces: [hex("61")], type: "text", frames: ["1:a", "80:"] },
  { pieces: [""], frames: ["81:"] },
  { pieces: [], frames: ["82:"] }
])("sends pieces as one message: $frames", ({ pieces, type, frames }) =>
  Effect.gen(function* () {
    const { connection, hears, received } = yield* livePair()
    yield* connection.sendStream(Stream.fromIterable(pieces), { type })
    yield* hears(frames.length)
    expect(spell(received())).toEqual(frames)
  })
)

it.effect("pulls pieces only as the socket has room, and fails when it goes", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* livePair()
    peer.pause()
    const sending = yield* start(connection.sendStream(Stream.forever(Stream.make(Buffer.alloc(65_536)))))
    yield* until(() => connection.socket.writableLength > 0)
    for (let tick = 0; tick < 50; tick++) yield* nextTurn
    expect(connection.queuedBytes).toBeLessThan(2 ** 20 + 2 * 65_536)
    peer.resetAndDestroy()
    expect(yield* Effect.flip(Fiber.join(sending))).toMatchObject({ _tag: "ConnectionClosed" })
  })
)

it.effect("holds sends, a second stream and broadcasts behind the last fragment, and lets control frames by", () =>
  Effect.gen(function* () {
    const { connection, pieces, say, hears, received } = yield* midMessage
    yield* start(connection.send("send"))
    yield* start(connection.sendStream(Stream.make("x", "y")))
    expect(connection.offer({ data: "broadcast" })).toBe(true)
    yield* connection.ping("ours")
    say([0x89, "theirs"])
    yield* hears(3)
    yield* Queue.offer(pieces, "b")
    yield* Queue.end(pieces)
    yield* hears(10)
    expect(spell(received()).join(" ")).toBe("1:a 89:ours 8a:theirs 0:b 80: 81:broadcast 81:send 1:x 0:y 80:")
  })
)

it.effect("caps the broadcasts that wait for a stream, and reports them lost if it never ends", () =>
  Effect.gen(function* () {
    const { connection, hearsAll, say } = yield* midMessage
    const data = "x".repeat(3 * 2 ** 20)
    expect([connection.offer({ data }), connection.offer({ data })]).toEqual([true, false])
    const drained = yield* start(Effect.flip(connection.drained))
    yield* start(connection.close())
    expect(yield* Fiber.join(drained)).toMatchObject({ _tag: "ConnectionClosed" })
    say([0x88, ""])
    expect((yield* hearsAll).slice(1)).toEqual(["close 1000"])
  })
)

it.effect("lets a stream's own source ping while the outbox is full", () =>
  Effect.gen(function* () {
    const { connection, hears, received } = yield* livePair({ sendBufferBytes: 0 })
    const ping = Stream.drain(Stream.fromEffect(connection.ping("p")))
    yield* connection.sendStream(Stream.concat(Stream.make("a"), ping))
    yield* hears(3)
    expect(spell(received())).toEqual(["1:a", "89:p", "80:"])
  })
)

it.effect.each(["fails", "is interrupted"])("closes with 1011 when a begun stream %s", (how) =>
  Effect.gen(function* () {
    const { connection, pieces, sending, hears } = yield* midMessage
    const waiting = yield* start(Effect.flip(connection.send("late")))
    yield* how === "fails" ? Queue.fail(pieces, "no disk") : Fiber.interrupt(sending)
    expect((yield* hears(2))[1]).toBe("close 1011")
    expect(yield* Fiber.join(waiting)).toMatchObject({ _tag: "ConnectionClosed" })
  })
)

it.effect("stays open when a stream fails before its first piece", () =>
  Effect.gen(function* () {
    const { connection, hears } = yield* livePair()
    expect(yield* Effect.flip(connection.sendStream(Stream.fail("no disk")))).toBe("no disk")
    yield* connection.send("on")
    expect(yield* hears(1)).toEqual(["text on"])
  })
)

it.effect("pauses and resumes writing behind a latch", () =>
  Effect.gen(function* () {
    const { connection, hears } = yield* livePair()
    const gate = yield* Latch.make(false)
    yield* start(gate.whenOpen(connection.send("held")))
    yield* connection.ping()
    expect(yield* hears(1)).toEqual(["ping"])
    yield* gate.open
    expect(yield* hears(2)).toEqual(["ping", "text held"])
  })
)

it.effect("counts what is queued, and tells when it has gone", () =>
  Effect.gen(function* () {
    const { connection, peer, clog } = yield* livePair()
    connection.write("ab")
    connection.write("c")
    expect([connection.queuedMessages, connection.queuedBytes]).toEqual([2, 7])
    yield* clog
    expect(Math.abs(connection.queuedMessages - connection.queuedBytes / 2 ** 19)).toBeLessThanOrEqual(1)
    const drained = yield* start(connection.drained)
    expect(drained.pollUnsafe()).toBeUndefined()
    peer.resume()
    yield* Fiber.join(drained)
    expect([connection.queuedMessages, connection.queuedBytes]).toEqual([0, 0])
  })
)

it.effect("drops at once, and does not call what was queued drained", () =>
  Effect.gen(function* () {
    const { connection, hearsAll } = yield* livePair()
    yield* connection.send("lost")
    yield* connection.drop
    expect(yield* Effect.flip(connection.drained)).toMatchObject({ _tag: "ConnectionClosed" })
    expect(yield* Effect.flip(connection.closed)).toMatchObject({ reason: "dropped", closeCode: 1006 })
    expect(yield* hearsAll).toEqual([])
  })
)

it.effect("masks with the given source", () =>
  Effect.gen(function* () {
    const { connection, hears, received } = yield* livePair({ role: "client", mask: () => hex("01020304") })
    yield* connection.send(hex("00000000 10"))
    yield* hears(1)
    expect(received()).toEqual(hex("82 85 01020304 01020304 11"))
  })
)

it.effect("carries an extension's bits and opcodes both ways, even those that came before the reader", () =>
  Effect.gen(function* () {
    const { connection, say, hears, received } = yield* livePair({ reservedBits: 2, reservedOpcodes: [3, 11] })
    say([0xa1, "bit"], [3, "da"], [0x8b, "control"], [0x80, "ta"], [0x91, "undeclared"])
    yield* until(() => connection.outcome !== undefined)
    expect(yield* Effect.flip(connection.sendFrames(connection.frames))).toMatchObject({ closeCode: 1002 })
    expect((yield* hears(5))[4]).toBe("close 1002")
    expect(spell(received()).slice(0, 4)).toEqual(["a1:bit", "3:da", "8b:control", "80:ta"])
  })
)

it.effect.each([
  [{ opcode: 3 }, "reservedOpcodes"],
  [{ opcode: 1, rsv: 1 }, "reservedBits"],
  [{ opcode: 1, fin: false }, "middle of a message"]
])("treats the lone frame %j as a defect", ([frame, remedy]) =>
  Effect.gen(function* () {
    const { connection } = yield* livePair()
    const sent = connection.sendFrames(Stream.make({ ...frame, payload: "" }))
    expect(String(yield* Effect.catchDefect(sent, Effect.succeed))).toContain(remedy)
  })
)
