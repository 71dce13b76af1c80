import { beforeEach, describe, expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Stream from "effect/Stream"
import { constants, deflateRawSync, type ZlibOptions } from "node:zlib"
import { vi } from "vitest"
import { SharedMessage } from "#rpc"
import { digest, noise, peerInflater, prose, readMessages } from "../../../../../test/support/deflatePeer.ts"
import { livePair, nextTurn, until } from "../../../../../test/support/livePair.ts"
import { closePayload, parseFrames } from "../../../../../test/support/rawFrames.ts"

const jobs = vi.hoisted(() => ({ inline: 0, threaded: 0, live: 0, mostLive: 0, failing: false }))
vi.mock("node:zlib", async (original) => {
  const zlib = await original<typeof import("node:zlib")>()
  return {
    ...zlib,
    deflateRawSync: (bytes: Buffer, options: ZlibOptions) => {
      jobs.inline++
      return zlib.deflateRawSync(bytes, options)
    },
    deflateRaw: (bytes: Buffer, options: ZlibOptions, done: (error: Error | null, result: Buffer) => void) => {
      jobs.threaded++
      jobs.mostLive = Math.max(jobs.mostLive, ++jobs.live)
      zlib.deflateRaw(bytes, options, (error, result) => {
        jobs.live--
        done(jobs.failing ? new Error("out of memory") : error, result)
      })
    }
  }
})
beforeEach(() => void Object.assign(jobs, { inline: 0, threaded: 0, mostLive: 0, failing: false }))

type Pair = Effect.Success<ReturnType<typeof livePair>>
const all = { thresholdBytes: 0, binary: true }
const large = prose(100_000)
const many = (count: number) => Effect.replicateEffect(livePair({ compression: all }), count)

/** Closes, and gives the messages that the peer got before the close frame. */
const heard = Effect.fnUntraced(function* ({ connection, received }: Pair, inflate = peerInflater()) {
  connection.end(1000, "")
  yield* connection.drained
  yield* until(() => parseFrames(received()).some(({ first }) => first === 0x88))
  const messages = yield* Effect.promise(() => readMessages(received(), inflate))
  expect(messages.pop()!.data).toEqual(closePayload(1000))
  return messages
})
const digests = (messages: Array<{ data: Buffer }>) => messages.map(({ data }) => digest(data))

describe.each(["server", "client"] as const)("a %s", (role) => {
  for (const takeover of [true, false]) {
    it.effect.each([8, 9, 10, 11, 12, 13, 14, 15])(`deflates with %i window bits, takeover ${takeover}`, (bits) =>
      Effect.gen(function* () {
        const agreed = { [`${role}MaxWindowBits`]: bits, [`${role}NoContextTakeover`]: !takeover }
        const pair = yield* livePair({ role, compression: { ...all, ...agreed } })
        const texts = [prose(200), prose(200), "", prose(40_000, 1), prose(3000, 2)]
        for (const text of texts) yield* pair.connection.send(text)
        const messages = yield* heard(pair, peerInflater(bits, takeover))
        expect(digests(messages)).toEqual(texts.map(digest))
        expect(messages.every(({ compressed }) => compressed)).toBe(true)
        expect(messages[1].wireBytes < 20).toBe(takeover)
      })
    )
  }

  it.effect.each([true, false])("compresses a stream of pieces as one message, takeover %s", (takeover) =>
    Effect.gen(function* () {
      const pair = yield* livePair({ role, compression: { [`${role}NoContextTakeover`]: !takeover } })
      const pieces = [prose(500), large, prose(500), "😀"]
      yield* pair.connection.sendStream(Stream.fromArray(pieces), { compress: true })
      yield* pair.connection.sendStream(Stream.fromArray(pieces))
      yield* pair.connection.send(large)
      const messages = yield* heard(pair, peerInflater(15, takeover))
      expect(digests(messages)).toEqual([pieces.join(""), pieces.join(""), large].map(digest))
      expect(messages.map(({ compressed }) => compressed)).toEqual([true, false, true])
    })
  )

  it.effect.each([1, 2, 3])("keeps the order of compressed, plain, streamed and broadcast messages, seed %i", (seed) =>
    Effect.gen(function* () {
      const pair = yield* livePair({ role, compression: { binary: true }, maxOutboxBytes: Infinity })
      const { connection } = pair
      const sent: Array<string> = []
      for (const [index, dice] of noise(120, seed).entries()) {
        const text = prose([10, 2000, 5000, 50_000][dice & 3], index)
        const message = dice & 4 ? Buffer.from(text) : text
        const way = (dice >> 3) & 3
        sent.push(digest(text))
        if (way === 0) expect(connection.offer(new SharedMessage(message))).toBe(true)
        else if (way === 1) yield* connection.sendStream(Stream.make(message), { compress: dice > 127 })
        else yield* connection.send(message, way === 2 ? {} : { compress: dice > 127 })
        if (typeof message !== "string") message.fill(0)
        if (dice >> 5 === 0) yield* nextTurn
      }
      expect(digests(yield* heard(pair))).toEqual(sent)
    })
  )
})

it.effect("compresses text above the threshold, unless the sender says otherwise", () =>
  Effect.gen(function* () {
    const pair = yield* livePair({ compression: {} })
    const { send } = pair.connection
    for (const message of ["x".repeat(1410), "x".repeat(1411), "€".repeat(471), noise(5000)]) yield* send(message)
    yield* send(noise(5), { compress: true })
    yield* send(large, { compress: false })
    expect((yield* heard(pair)).map(({ compressed }) => compressed)).toEqual([false, true, true, false, true, false])
  })
)

it.effect.each([
  [{ level: 0 }, { level: 0 }],
  [
    { level: 1, memLevel: 1 },
    { level: 1, memLevel: 1 }
  ],
  [{ strategy: "filtered" }, { strategy: constants.Z_FILTERED }],
  [{ strategy: "huffmanOnly" }, { strategy: constants.Z_HUFFMAN_ONLY }],
  [{ strategy: "rle" }, { strategy: constants.Z_RLE }],
  [{ strategy: "fixed" }, { strategy: constants.Z_FIXED }]
] as const)("tunes zlib with %j", ([compression, options]) =>
  Effect.gen(function* () {
    const pair = yield* livePair({ compression })
    const text = prose(6000) + noise(2000).join("")
    yield* pair.connection.send(text)
    const [{ wireBytes, data }] = yield* heard(pair)
    const size = (tuning: ZlibOptions) =>
      deflateRawSync(text, { ...tuning, finishFlush: constants.Z_SYNC_FLUSH }).length - 4
    expect([wireBytes, digest(data)]).toEqual([size(options), digest(text)])
    expect(wireBytes).not.toBe(size({}))
  })
)

it.effect("finishes a message whose sender is interrupted while zlib has it", () =>
  Effect.gen(function* () {
    const pair = yield* livePair({ compression: all })
    const sending = Effect.andThen(pair.connection.send(large), Effect.never)
    yield* Fiber.interrupt(yield* Effect.forkChild(sending, { startImmediately: true }))
    expect(jobs.live).toBe(1)
    yield* pair.connection.send("next")
    expect(digests(yield* heard(pair))).toEqual([large, "next"].map(digest))
  })
)

it.effect.each([[noise(4 << 20)], Array.from({ length: 200 }, () => Buffer.alloc(30_000))])(
  "serves another connection before it has compressed a load (%#)",
  (load) =>
    Effect.gen(function* () {
      const [busy, other] = yield* many(2)
      for (const message of load) busy.connection.write(message)
      yield* other.connection.send("quick")
      yield* other.hears(1)
      expect(busy.frames().length).toBeLessThan(load.length)
      expect(jobs.live === 1 || jobs.inline < load.length).toBe(true)
      expect(digests(yield* heard(busy))).toEqual(load.map(digest))
    })
)

it.effect.each([2000, 100_000])("compresses a broadcast of %i bytes once, between sends that use history", (size) =>
  Effect.gen(function* () {
    const pairs = yield* many(5)
    const shared = new SharedMessage(prose(size, 99))
    for (const [seed, { connection }] of pairs.entries()) yield* connection.send(prose(900, seed))
    for (const { connection } of pairs) connection.offer(shared)
    yield* pairs.shift()!.connection.drop
    for (const [index, pair] of pairs.entries()) {
      const own = prose(900, index + 1)
      yield* Effect.repeat(pair.connection.send(own), { times: 1 })
      expect(digests(yield* heard(pair))).toEqual([own, shared.data, own, own].map(digest))
    }
    expect(jobs.inline + jobs.threaded).toBe(5 + 1 + 4 * 2)
  })
)

it.effect("does not compress a large broadcast that it has no room for", () =>
  Effect.gen(function* () {
    const pair = yield* livePair({ compression: all, maxOutboxBytes: 150_000 })
    const taken = [1, 2, 3].map(() => pair.connection.offer(new SharedMessage(large)))
    expect([taken, (yield* heard(pair)).length, jobs.threaded]).toEqual([[true, false, false], 1, 1])
  })
)

it.effect("runs three zlib contexts at most, and none for connections that have gone", () =>
  Effect.gen(function* () {
    const pairs = yield* many(20)
    for (const [index, { connection }] of pairs.entries()) {
      if (index % 2 === 0) connection.write(large)
      else connection.offer(new SharedMessage(large))
    }
    for (const { connection } of pairs.splice(2, 10)) connection.destroy()
    for (const pair of pairs) expect(digests(yield* heard(pair))).toEqual([digest(large)])
    expect(jobs).toMatchObject({ mostLive: 3, live: 0, threaded: 11 })
  })
)

it.effect("closes with 1011 and sends nothing behind a message that zlib fails on", () =>
  Effect.gen(function* () {
    const { connection, hears, peer } = yield* livePair({ compression: {} })
    jobs.failing = true
    for (const message of ["before", large, "behind"]) yield* connection.send(message)
    expect(yield* hears(2)).toEqual(["text before", "close 1011"])
    peer.destroy()
    expect(String(yield* Effect.catchDefect(connection.closed, Effect.succeed))).toContain("zlib could not compress")
  })
)
