import { describe, expect, it, vi } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import * as TestClock from "effect/testing/TestClock"
import { Joiner } from "#protocol"
import { livePair, until } from "../../../../test/support/livePair.ts"
import { closePayload, hex } from "../../../../test/support/rawFrames.ts"

const echo = (connection) => Stream.runForEach(connection.messages, connection.send)
const start = (effect) => Effect.forkChild(effect, { startImmediately: true })

describe.each(["server", "client"])("a %s", (role) => {
  it.effect.each([
    ["ProtocolViolation", 1002, [[0x83, ""]]],
    ["InvalidUtf8", 1007, [[0x81, hex("ff")]]],
    ["FrameTooLarge", 1009, [[0x82, "123456789"]]],
    [
      "MessageTooLarge",
      1009,
      [
        [2, "12345"],
        [0x80, "6789"]
      ]
    ]
  ] as const)(
    "replies to a good message, then closes on %s with %i, and answers nothing after it",
    ([tag, code, bad]) =>
      Effect.gen(function* () {
        const { connection, say, hearsAll } = yield* livePair({ role, maxMessageBytes: 8 })
        say([0x81, "good"], ...bad, [0x89, "late"], [0x81, "late"])
        expect(yield* Effect.flip(echo(connection))).toMatchObject({ _tag: tag, closeCode: code })
        expect(yield* hearsAll).toEqual(["text good", `close ${code}`])
        expect((yield* Effect.flip(connection.closed))._tag).toBe(tag)
      })
  )

  it.effect("ends the stream on a clean close, echoes the code and leaves no timer", () =>
    Effect.gen(function* () {
      const clock = yield* TestClock.testClockWith(Effect.succeed)
      const { connection, peer, say, hearsAll } = yield* livePair({ role })
      expect(clock.stateUnsafe().sleeps).toHaveLength(1)
      say([0x81, "a"], [2, "b"], [0x80, "c"], [0x88, closePayload(4000, "bye")])
      peer.end()
      yield* echo(connection)
      expect(yield* hearsAll).toEqual(["text a", "binary bc", "close 4000"])
      expect(yield* connection.closed).toEqual({ code: 4000, reason: "bye" })
      expect((yield* Effect.flip(connection.send("late")))._tag).toBe("ConnectionClosed")
      expect(clock.stateUnsafe().sleeps).toEqual([])
    })
  )

  it.effect("closes behind what is queued, and still delivers what the peer sent meanwhile", () =>
    Effect.gen(function* () {
      const { connection, peer, say, hears } = yield* livePair({ role })
      yield* connection.send("last")
      const closing = yield* start(connection.close(4001))
      expect(yield* hears(2)).toEqual(["text last", "close 4001"])
      say([0x81, "crossed"], [0x88, closePayload(4001)])
      peer.end()
      yield* Fiber.join(closing)
      expect(yield* Stream.runCollect(connection.messages)).toEqual(["crossed"])
    })
  )
})

it.effect("answers what came before a hang-up, then fails as lost with no close frame", () =>
  Effect.gen(function* () {
    const { connection, peer, say, hearsAll } = yield* livePair()
    say([0x81, "a"])
    peer.end()
    expect(yield* Effect.flip(echo(connection))).toMatchObject({ reason: "ended", closeCode: 1006 })
    expect(yield* hearsAll).toEqual(["text a"])
  })
)

it.effect("fails as lost on a reset", () =>
  Effect.gen(function* () {
    const { connection, peer } = yield* livePair()
    peer.resetAndDestroy()
    expect(yield* Effect.flip(connection.receive)).toMatchObject({ _tag: "ConnectionLost", reason: "reset" })
  })
)

it.effect("gives a busy handler one second to reply before closing on a fault", () =>
  Effect.gen(function* () {
    const { connection, say, hearsAll } = yield* livePair()
    say([0x81, "a"], [0x83, ""])
    yield* connection.receive
    yield* until(() => connection.outcome !== undefined)
    yield* TestClock.adjust(999)
    yield* connection.send("in time")
    yield* TestClock.adjust(1)
    expect(yield* hearsAll).toEqual(["text in time", "close 1002"])
  })
)

it.effect("receives one message at a time, and can go on in frames", () =>
  Effect.gen(function* () {
    const { connection, say } = yield* livePair()
    say([0x81, "one"], [0x81, "two"])
    expect(yield* connection.receive).toEqual(Option.some("one"))
    const reading = yield* start(Stream.runCollect(connection.frames))
    say([1, "a"], [0x89, "p"], [0x80, "b"], [0x88, ""])
    const frames = (yield* Fiber.join(reading)).map(({ fin, opcode, payload }) => [fin, opcode, String(payload)])
    expect(frames).toEqual([
      [true, 1, "two"],
      [false, 1, "a"],
      [true, 9, "p"],
      [true, 0, "b"]
    ])
    expect(yield* connection.receive).toEqual(Option.none())
  })
)

it.effect("refuses a second reader, and loses nothing when the first is interrupted inside a message", () =>
  Effect.gen(function* () {
    const { connection, say, hears } = yield* livePair()
    const first = yield* start(connection.receive)
    expect(String(yield* Effect.catchDefect(connection.receive, Effect.succeed))).toContain("Two fibers")
    say([1, "a"], [0x89, ""])
    yield* hears(1)
    yield* Fiber.interrupt(first)
    say([0x80, "b"])
    expect(yield* connection.receive).toEqual(Option.some("ab"))
  })
)

it.effect.each([{ maxInboxMessages: 4 }, { maxInboxBytes: 4000 }])("pauses reading at %o and loses nothing", (limits) =>
  Effect.gen(function* () {
    const { connection, socket, say } = yield* livePair(limits)
    const sent = Array.from({ length: 500 }, (_, n) => String(n).padEnd(1000))
    say(...sent.map((text) => [0x81, text]), [0x88, ""])
    yield* until(() => socket.isPaused())
    expect(connection.driver.receiver.reader.inbox.messages).toBe(4)
    expect(yield* Stream.runCollect(connection.messages)).toEqual(sent)
  })
)

it.effect("takes a message larger than the inbox", () =>
  Effect.gen(function* () {
    const { connection, socket, say } = yield* livePair({ maxInboxBytes: 1000 })
    const text = "é€".repeat(60_000)
    say([0x81, text])
    yield* until(() => socket.isPaused())
    expect(yield* connection.receive).toEqual(Option.some(text))
  })
)

it.effect("closes with 1011, and spares the process, when a message is more than a string can hold", () =>
  Effect.gen(function* () {
    const { connection, say, hears } = yield* livePair()
    const reading = yield* start(Effect.catchDefect(connection.receive, Effect.succeed))
    // What Node does at 512 MiB.
    const tooLong = new Error("Cannot create a string longer than 0x1fffffe8 characters")
    const join = vi.spyOn(Joiner.prototype, "message").mockImplementationOnce(() => {
      throw tooLong
    })
    yield* Effect.addFinalizer(() => Effect.sync(() => join.mockRestore()))
    say([1, "a"], [0x80, "b"], [0x81, "behind"])
    expect(yield* Fiber.join(reading)).toBe(tooLong)
    expect(yield* hears(1)).toEqual(["close 1011"])
  })
)

it.effect("bounds endless empty fragments, read or not", () =>
  Effect.gen(function* () {
    const { connection, socket, peer, say } = yield* livePair()
    say([1, ""])
    peer.write(Buffer.alloc(6 * 131_072, hex("00 80 00000000")))
    yield* until(() => socket.isPaused())
    expect(yield* Effect.flip(connection.receive)).toMatchObject({ unit: "fragments", size: 131_073 })
  })
)

it.effect("gives nothing more to a forEachRead that was interrupted from within, and lets another reader go on", () =>
  Effect.gen(function* () {
    const { connection, say } = yield* livePair()
    const accepted: Array<unknown> = []
    const reader = yield* start(
      connection.forEachRead((messages) => {
        accepted.push(...messages)
        reader.interruptUnsafe()
        return Effect.void
      })
    )
    say([0x81, "first"])
    yield* Fiber.await(reader)
    say([0x81, "second"])
    expect(yield* connection.receive).toEqual(Option.some("second"))
    expect(accepted).toEqual(["first"])
  })
)
