import { expect, it, vi } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as fc from "fast-check"
import { SharedMessage } from "#rpc"
import { livePair, nextTurn, until } from "../../../../../test/support/livePair.ts"
import { parseFrames } from "../../../../../test/support/rawFrames.ts"

const start = (effect) => Effect.forkChild(effect, { startImmediately: true })

it.effect("writes to each socket once in a tick, with direct and shared messages in order", () =>
  Effect.gen(function* () {
    const pairs = yield* Effect.all([livePair(), livePair(), livePair()])
    const writes = pairs.map(({ connection }) => vi.spyOn(connection["driver"].socket, "write"))
    const expected = []
    for (let n = 0; n < 20; n++) {
      const shared = new SharedMessage(`all ${n}`)
      for (const { connection } of pairs) {
        connection.write(`one ${n}`)
        connection.offer(shared)
      }
      expected.push(`text one ${n}`, `text all ${n}`)
    }
    for (const { hears } of pairs) expect(yield* hears(40)).toEqual(expected)
    expect(writes.map((spy) => spy.mock.calls.length)).toEqual([1, 1, 1])
  })
)

it.effect("makes send wait for a slow peer, skips an interrupted one, and batches again afterwards", () =>
  Effect.gen(function* () {
    const { connection, socket, peer, clog, received } = yield* livePair()
    yield* clog
    const texts = Array.from({ length: 200 }, (_, n) => `n${n}`)
    const interrupted = yield* start(connection.send("never"))
    const sending = yield* start(Effect.forEach(texts, connection.send))
    expect(sending.pollUnsafe()).toBeUndefined()
    yield* Fiber.interrupt(interrupted)
    const write = vi.spyOn(connection["driver"].socket, "write")
    peer.resume()
    yield* Fiber.join(sending)
    yield* until(() => connection.queuedBytes === 0 && peer.bytesRead === socket.bytesWritten)
    const got = parseFrames(received()).filter(({ first }) => first === 0x81)
    expect(got.map(({ payload }) => String(payload))).toEqual(texts)
    expect(write.mock.calls.length).toBeLessThan(50)
  })
)

it.effect("fails a waiting send when the socket goes", () =>
  Effect.gen(function* () {
    const { connection, peer, clog } = yield* livePair()
    yield* clog
    const sending = yield* start(Effect.flip(connection.send("a")))
    peer.resetAndDestroy()
    expect((yield* Fiber.join(sending))._tag).toBe("ConnectionClosed")
  })
)

it.effect("takes broadcasts exactly to the cap, and closes with 1013 on overflow", () =>
  Effect.gen(function* () {
    const { connection, hearsAll } = yield* livePair({ maxOutboxBytes: 8 })
    const offer = (text) => connection.offer(new SharedMessage(text))
    expect(offer("any one message")).toBe(true)
    yield* until(() => connection.queuedBytes === 0)
    expect(["ab", "cde", "cd", ""].map(offer)).toEqual([true, false, true, false])
    connection.overflow()
    expect(yield* Effect.flip(connection.receive)).toMatchObject({ _tag: "SlowConsumer", reason: "outbox", limit: 8 })
    expect(yield* hearsAll).toEqual(["text any one message", "text ab", "text cd", "close 1013"])
  })
)

it.effect("owes only the latest pong to a peer that pings and reads nothing", () =>
  Effect.gen(function* () {
    const { connection, peer, clog, say, received } = yield* livePair()
    yield* clog
    const queued = connection.queuedBytes
    say(...Array.from({ length: 5000 }, (_, n) => [0x89, `p${n}`]), [0x81, "done"])
    yield* connection.receive
    expect(connection.queuedBytes).toBeLessThanOrEqual(queued)
    peer.resume()
    yield* until(() => connection.queuedBytes === 0 && peer.bytesRead === connection.socket.bytesWritten)
    const pongs = parseFrames(received()).filter(({ first }) => first === 0x8a)
    expect(pongs.map(({ payload }) => String(payload))).toEqual(["p4999"])
  })
)

const step = fc.record({
  kind: fc.constantFrom("write", "write", "write", "offer", "offer", "tick", "stall"),
  target: fc.nat(7),
  size: fc.oneof(fc.nat(200), fc.nat(200), fc.nat(40_000), fc.constantFrom(98_290, 98_291, 300_000)),
  isText: fc.boolean()
})

it.effect.each([1, 2, 3])("keeps every socket's output intact in a mix of sends and stalls (seed %i)", (seed) =>
  Effect.gen(function* () {
    const pairs = yield* Effect.forEach([0, 1, 2, 3, 4, 5, 6, 7], (n) =>
      livePair({ plain: n % 4 !== 3, role: n > 5 ? "client" : "server", maxOutboxBytes: 2_000_000 })
    )
    const expected = pairs.map(() => [])
    // Small frames, so that the kernel fills up in the middle of bytes that were lent to it.
    pairs[0].peer.pause()
    for (let n = 0; pairs[0].connection.queuedBytes === 0; n++) {
      expected[0].push(Buffer.alloc(90_000, `fill ${n}`))
      pairs[0].connection.write(expected[0][n])
      yield* nextTurn
    }
    for (const [n, { kind, target, size, isText }] of fc.sample(step, { seed, numRuns: 400 }).entries()) {
      const { connection, peer } = pairs[target]
      const data = isText ? `${n}é`.repeat(size / 5) : Buffer.alloc(size, `${n},`)
      if (kind === "tick") yield* nextTurn
      else if (kind === "stall") peer[peer.isPaused() ? "resume" : "pause"]()
      else if (kind === "write") {
        connection.write(data)
        expected[target].push(data)
      } else {
        const shared = new SharedMessage(data)
        for (const [i, pair] of pairs.entries())
          if (i !== target && pair.connection.offer(shared)) expected[i].push(data)
      }
    }
    for (const [i, { connection, socket, peer, received }] of pairs.entries()) {
      peer.resume()
      yield* until(() => connection.queuedBytes === 0 && peer.bytesRead === socket.bytesWritten && !peer.readableLength)
      const frames = parseFrames(received())
      const isWrong = (data, n) =>
        frames[n].first !== (typeof data === "string" ? 0x81 : 0x82) || !frames[n].payload.equals(Buffer.from(data))
      expect(frames.length).toBe(expected[i].length)
      expect(expected[i].findIndex(isWrong)).toBe(-1)
    }
  })
)
