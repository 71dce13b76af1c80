import { describe, expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { constants, deflateRawSync, type InflateRaw } from "node:zlib"
import { vi } from "vitest"
import { digest, fragments, noise, peerDeflater, prose } from "../../../../../test/support/deflatePeer.ts"
import { livePair, nextTurn, until } from "../../../../../test/support/livePair.ts"
import { closePayload, hex, rawFrame } from "../../../../../test/support/rawFrames.ts"

const streams = vi.hoisted(() => [] as Array<InflateRaw>)
vi.mock("node:zlib", async (original) => {
  const zlib = await original<typeof import("node:zlib")>()
  const createInflateRaw = (options: object) => streams[streams.push(zlib.createInflateRaw(options)) - 1]
  return { ...zlib, createInflateRaw }
})

const MiB = 1024 * 1024
type Pair = Effect.Success<ReturnType<typeof livePair>>
const alone = (message: string | Uint8Array, level = 6) =>
  deflateRawSync(message, { level, finishFlush: constants.Z_SYNC_FLUSH }).subarray(0, -4)
const next = ({ connection }: Pair) => Effect.map(connection.receive, (message) => digest(Option.getOrThrow(message)))
const refusal = Effect.fnUntraced(function* ({ connection, hears }: Pair) {
  const error = yield* Effect.flip(connection.receive)
  return [error._tag, ...(yield* hears(1))]
})

describe.each(["server", "client"] as const)("a %s", (role) => {
  for (const takeover of [true, false]) {
    it.effect.each([9, 10, 11, 12, 13, 14, 15])(`inflates with %i window bits, takeover ${takeover}`, (bits) =>
      Effect.gen(function* () {
        const compression =
          role === "server"
            ? { clientMaxWindowBits: bits, clientNoContextTakeover: !takeover, serverMaxWindowBits: 9 }
            : { serverMaxWindowBits: bits, serverNoContextTakeover: !takeover, clientMaxWindowBits: 9 }
        const pair = yield* livePair({ role, compression })
        const deflate = peerDeflater(bits, takeover)
        for (const [seed, size] of [0, 300, 300, 40_000, 400_000, 1, 3000].entries()) {
          const text = prose(size, seed)
          pair.say([0xc1, yield* Effect.promise(() => deflate(text))], [0x81, "plain"])
          expect([yield* next(pair), yield* next(pair)]).toEqual([digest(text), digest("plain")])
        }
      })
    )
  }

  it.effect("delivers all that came before the peer closed and ended TCP", () =>
    Effect.gen(function* () {
      const { connection, say, peer } = yield* livePair({ role, compression: {} })
      const texts = [...Array.from({ length: 400 }, (_, index) => `${index}`), "x".repeat(MiB)]
      say(...texts.map((text): [number, Buffer] => [0xc1, alone(text)]), [0x88, closePayload(1000)])
      peer.end()
      expect((yield* Stream.runCollect(connection.messages)).map(digest)).toEqual(texts.map(digest))
    })
  )
})

it.effect("inflates a message cut at any byte, by frames or by reads", () =>
  Effect.gen(function* () {
    const pair = yield* livePair({ compression: {} })
    const text = "añ€😀 ".repeat(9)
    const payload = alone(text)
    for (let at = 0; at <= payload.length; at++) {
      pair.say([0x41, payload.subarray(0, at)], [0x89, ""], [0x80, payload.subarray(at)])
      expect(yield* next(pair)).toBe(digest(text))
    }
    for (const byte of rawFrame(0xc1, payload, true)) {
      pair.peer.write(Buffer.of(byte))
      yield* nextTurn
    }
    expect(yield* next(pair)).toBe(digest(text))
  })
)

it.effect("keeps its window for a client that ignores an unprompted client_no_context_takeover", () =>
  Effect.gen(function* () {
    const pair = yield* livePair({ compression: { clientNoContextTakeover: true, keepClientWindow: true } })
    const deflate = peerDeflater()
    for (const text of [prose(500), prose(500)]) {
      pair.say([0xc1, yield* Effect.promise(() => deflate(text))])
      expect(yield* next(pair)).toBe(digest(text))
    }
  })
)

describe.each([200, 600_000])("a message of %i bytes", (size) => {
  const text = prose(size)

  it.effect.each([97, 70_000])("arrives in fragments of %i bytes", (step) =>
    Effect.gen(function* () {
      const pair = yield* livePair({ compression: {} })
      pair.say(...fragments(0x41, alone(text), step))
      expect(yield* next(pair)).toBe(digest(text))
    })
  )

  it.effect("may hold final blocks, and history outlives them", () =>
    Effect.gen(function* () {
      const pair = yield* livePair({ compression: {} })
      const final = deflateRawSync(text)
      const again = deflateRawSync(text.slice(-100), { dictionary: Buffer.from(text) })
      pair.say(
        [0xc1, Buffer.concat([final, hex("00")])],
        [0xc1, again],
        [0xc1, Buffer.concat([final, again, hex("00")])]
      )
      for (const sent of [text, text.slice(-100), text + text.slice(-100)]) expect(yield* next(pair)).toBe(digest(sent))
    })
  )

  it.effect.each([
    ["corrupt data", Buffer.concat([alone(text), hex("00 00 ff ff 07")]), "ProtocolViolation", 1002],
    ["endless final blocks", Buffer.concat([deflateRawSync(text), hex("0300".repeat(40))]), "ProtocolViolation", 1002],
    ["bad UTF-8", alone(Buffer.concat([Buffer.from(text), hex("ff 41")])), "InvalidUtf8", 1007],
    ["half a character", alone(Buffer.concat([Buffer.from(text), hex("e2 82")])), "InvalidUtf8", 1007]
  ] as const)("is refused for %s", ([, payload, tag, code]) =>
    Effect.gen(function* () {
      const pair = yield* livePair({ compression: {} })
      pair.say([0xc1, payload], [0x81, "never seen"])
      expect(yield* refusal(pair)).toEqual([tag, `close ${code}`])
    })
  )

  it.effect("that does not compress passes exactly at the limit, and not a byte over", () =>
    Effect.gen(function* () {
      const pair = yield* livePair({ compression: {}, maxMessageBytes: size })
      expect(alone(noise(size)).length).toBeGreaterThan(size)
      pair.say([0xc2, alone(noise(size))], [0xc2, alone(noise(size + 1))])
      expect(yield* next(pair)).toBe(digest(noise(size)))
      expect(yield* refusal(pair)).toEqual(["MessageTooLarge", "close 1009"])
    })
  )
})

describe("a small payload that inflates to a huge one", () => {
  const huge = alone(Buffer.alloc(48 * MiB, "a"))

  it.effect.each([1024, MiB])("is refused as it passes a limit of %i bytes", (maxMessageBytes) =>
    Effect.gen(function* () {
      const pair = yield* livePair({ compression: {}, maxMessageBytes })
      streams.length = 0
      pair.say([0xc1, maxMessageBytes === MiB ? huge : alone("a".repeat(65_536))])
      expect(yield* refusal(pair)).toEqual(["MessageTooLarge", "close 1009"])
      expect(streams.map((stream) => stream.destroyed && stream.bytesWritten < 2048)).toEqual(
        maxMessageBytes === MiB ? [true] : []
      )
    })
  )

  it.effect("is inflated no faster than it is taken, and its context is freed on close", () =>
    Effect.gen(function* () {
      const { connection, say } = yield* livePair({ compression: {}, maxMessageBytes: Infinity })
      streams.length = 0
      say([0xc2, huge])
      yield* until(() => streams.length > 0)
      // Time enough for zlib to get through all of it, since another connection does.
      const other = yield* livePair({ compression: {}, maxMessageBytes: Infinity })
      other.say([0xc2, huge])
      let size = 0
      yield* Stream.runForEach(
        Stream.takeUntil(other.connection.chunks, (chunk) => chunk.fin),
        ({ payload }) => Effect.sync(() => (size += payload.length))
      )
      expect(size).toBe(48 * MiB)
      expect(streams[0].readableLength).toBeLessThan(MiB)
      expect(streams[0].bytesWritten).toBeLessThan(2048)
      expect(streams.map((stream) => stream.destroyed)).toEqual([false, true])
      yield* connection.drop
      expect(streams[0].destroyed).toBe(true)
    })
  )
})

it.effect.each(["before", "after"])("gives inflated chunks of an unfinished message, if asked %s it begins", (when) =>
  Effect.gen(function* () {
    const { connection, say, socket } = yield* livePair({ compression: {} })
    const seen: Array<string> = []
    say([0x41, Buffer.concat([alone("early"), hex("00 00 ff ff")])], [0x00, ""])
    if (when === "after") yield* until(() => socket.bytesRead > 0)
    const reading = yield* Stream.takeUntil(connection.chunks, (chunk) => chunk.fin).pipe(
      Stream.runForEach(({ payload }) => Effect.sync(() => seen.push(Buffer.from(payload).toString()))),
      Effect.forkChild({ startImmediately: true })
    )
    yield* until(() => seen.join("") === "early")
    say([0x80, alone(" late")])
    yield* Fiber.join(reading)
    expect(seen.join("")).toBe("early late")
  })
)

it.effect("serves another connection while a large message inflates", () =>
  Effect.gen(function* () {
    const [busy, other] = [yield* livePair({ compression: {} }), yield* livePair({ compression: {} })]
    const large = yield* Effect.forkChild(busy.connection.receive)
    streams.length = 0
    busy.say([0xc2, alone(Buffer.alloc(16 * MiB))])
    yield* until(() => streams.length > 0)
    other.say([0xc1, alone("quick")])
    expect(yield* next(other)).toBe(digest("quick"))
    expect(large.pollUnsafe()).toBeUndefined()
    expect(Option.getOrThrow(yield* Fiber.join(large)).length).toBe(16 * MiB)
  })
)
