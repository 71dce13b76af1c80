import { expect, it, vi } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Stream from "effect/Stream"
import * as TestClock from "effect/testing/TestClock"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { Duplex, PassThrough } from "node:stream"
import { memory } from "#runtime"
import { acceptor, send, start, streamPair } from "../../../test/support/byteStreams.ts"
import { ByteStream, Framing } from "./index.ts"

const lines = Framing.lines()
const rest = Framing.text(Framing.rest())
const turn = Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))

/** A stream whose writes complete only when the test says. */
const manual = (options = {}) =>
  Effect.gen(function* () {
    const writes: Array<{ text: string; done: () => void }> = []
    const writev = (chunks, done) => writes.push({ text: chunks.map(({ chunk }) => chunk).join(""), done })
    const duplex = new Duplex({ read: () => {}, writev })
    return { duplex, writes, stream: yield* ByteStream.fromDuplex(duplex, options) }
  })

it.effect("serves reads of different framings in order, a body with its head, and leaves the rest to frames", () =>
  Effect.gen(function* () {
    const { client, server } = yield* streamPair()
    const others = yield* start(Stream.runCollect(client.frames(lines)))
    const sized = Framing.followedBy(lines, (size) => Framing.text(Framing.bytes(Number(size))))
    const reads = yield* Effect.forEach([sized, Framing.json(), lines], (framing) => start(client.read(framing)))
    yield* send(server, "2\nab[1]third\nx\ny\n")
    yield* server.end
    expect(yield* Fiber.joinAll(reads)).toEqual([["2", "ab"], [1], "third"])
    expect(yield* Fiber.join(others)).toEqual(["x", "y"])
  })
)

it.effect("a custom framing can wait for more, then peek without taking", () =>
  Effect.gen(function* () {
    const { duplex, stream } = yield* manual()
    const peek = Framing.make({
      scan: () => (bytes) => (bytes.length < 2 ? undefined : { length: 0, value: bytes.toString("utf8", 0, 2) }),
      frame: (text) => Buffer.from(text)
    })
    duplex.push("G")
    const peeked = yield* start(stream.read(peek))
    duplex.push("ET\n")
    expect([yield* Fiber.join(peeked), yield* stream.read(lines)]).toEqual(["GE", "GET"])
  })
)

it.effect("an interrupted read takes nothing, and a malformed frame costs only itself", () =>
  Effect.gen(function* () {
    const { duplex, stream } = yield* manual()
    duplex.push("{a")
    yield* Fiber.interrupt(yield* start(stream.read(lines)))
    duplex.push("}[1]")
    expect(yield* Effect.flip(stream.read(Framing.json()))).toMatchObject({ _tag: "MalformedFrame", fatal: false })
    expect(yield* stream.read(Framing.json())).toEqual([1])
  })
)

it.effect("keeps what arrived before an error", () =>
  Effect.gen(function* () {
    const { duplex, stream } = yield* manual()
    duplex.push("a\npartial")
    duplex.destroy(new Error("broken"))
    yield* turn
    expect(yield* stream.read(lines)).toBe("a")
    const error = yield* Effect.flip(stream.read(rest))
    expect(error).toMatchObject({ reason: "io", fatal: true, message: "The stream failed: broken." })
    expect(String(yield* stream.unread)).toBe("partial")
  })
)

it.effect("half-closes both ways", () =>
  Effect.gen(function* () {
    const { client, server } = yield* streamPair()
    yield* Effect.andThen(send(client, "question"), client.end)
    expect(yield* Effect.flip(send(client, "more"))).toMatchObject({ reason: "closed" })
    expect(yield* server.read(rest)).toBe("question")
    yield* turn
    yield* Effect.andThen(send(server, "answer\ncut"), server.end)
    expect(yield* client.read(lines)).toBe("answer")
    expect(yield* Effect.flip(Stream.runDrain(client.frames(lines)))).toMatchObject({
      _tag: "EndOfInput",
      unreadBytes: 3
    })
  })
)

it.effect("the idle timeout restarts on reads, on writes and when it passes, and can be changed", () =>
  Effect.gen(function* () {
    const { duplex, writes, stream } = yield* manual({ idleTimeout: 1500 })
    const passesAfter = Effect.fnUntraced(function* (millis, effect) {
      const fiber = yield* start(effect)
      yield* TestClock.adjust(millis - 1)
      expect(fiber.pollUnsafe()).toBeUndefined()
      yield* TestClock.adjust(1)
      return yield* Fiber.join(fiber)
    })
    yield* TestClock.adjust(1000)
    duplex.push("a\n")
    yield* stream.read(lines)
    yield* TestClock.adjust(1000)
    yield* send(stream, "b")
    writes[0].done()
    expect(yield* passesAfter(1500, Effect.flip(stream.read(lines)))).toMatchObject({
      _tag: "IdleTimeout",
      fatal: false
    })
    yield* passesAfter(1500, stream.idle)
    yield* stream.configure({ idleTimeout: 200 })
    yield* passesAfter(200, stream.idle)
    duplex.push("c\n")
    expect(yield* stream.read(lines)).toBe("c")
  })
)

it.effect("input of exactly maxBufferedBytes is fine, and more is fatal", () =>
  Effect.gen(function* () {
    const { duplex, stream } = yield* manual({ maxBufferedBytes: 4 })
    duplex.push("abc\nabc\n")
    expect(yield* stream.read(lines)).toBe("abc")
    yield* stream.configure({ maxBufferedBytes: 3 })
    expect(yield* Effect.flip(stream.read(lines))).toMatchObject({ option: "maxBufferedBytes", limit: 3, fatal: true })
    expect((yield* Effect.flip(stream.read(Framing.bytes(1))))._tag).toBe("InputTooLarge")
  })
)

it.effect("takes input in blocks, only while a read wants it and it is not paused", () =>
  Effect.gen(function* () {
    const { duplex, stream } = yield* manual({ readBytes: 4, paused: true })
    duplex.push("a\n12345678")
    const reading = yield* start(stream.read(lines))
    yield* turn
    expect(duplex.readableLength).toBe(10)
    yield* stream.configure({ paused: false })
    expect(yield* Fiber.join(reading)).toBe("a")
    yield* turn
    expect(duplex.readableLength).toBe(6)
  })
)

it.effect("drain waits for its low-water mark, and write for the high-water mark", () =>
  Effect.gen(function* () {
    const { writes, stream } = yield* manual({ sendBufferBytes: 4 })
    yield* stream.drain()
    yield* send(stream, "abc")
    const waits = yield* Effect.forEach([send(stream, "de"), stream.drain(2), stream.drain()], start)
    const done = Effect.map(turn, () => waits.map((fiber) => fiber.pollUnsafe() !== undefined))
    expect(yield* done).toEqual([false, false, false])
    writes[0].done()
    expect(yield* done).toEqual([true, true, false])
    writes[1].done()
    expect(yield* done).toEqual([true, true, true])
  })
)

it.effect("batches the writes of a turn, and switches TCP_NODELAY", () =>
  Effect.gen(function* () {
    const { writes, stream } = yield* manual({ batch: true })
    yield* Effect.all([send(stream, "a"), send(stream, "b"), turn])
    expect(writes.map(({ text }) => text)).toEqual(["ab"])
    let spy
    const { client } = yield* streamPair({ noDelay: true, setup: (socket) => (spy = vi.spyOn(socket, "setNoDelay")) })
    yield* client.configure({ noDelay: false })
    expect(spy.mock.calls).toEqual([[true], [false]])
  })
)

it.effect("unsent bytes reach the peer after the scope has closed", () =>
  Effect.gen(function* () {
    const { at, next } = yield* acceptor
    const large = Framing.rest({ maxFrameBytes: 16e6 })
    const connect = ByteStream.connect({ ...at, sendBufferBytes: Infinity })
    const client = yield* Effect.scoped(Effect.tap(connect, (stream) => stream.write(large, Buffer.alloc(16e6))))
    expect(yield* Effect.flip(client.read(lines))).toMatchObject({ reason: "closed" })
    expect((yield* (yield* next).read(large)).length).toBe(16e6)
  })
)

it.effect("lingers for an hour, or not at all", () =>
  Effect.gen(function* () {
    const stuck = (options) => Effect.scoped(Effect.tap(manual(options), ({ stream }) => send(stream, "a")))
    expect((yield* stuck({ linger: 0 })).duplex.destroyed).toBe(true)
    const { duplex } = yield* stuck({})
    yield* TestClock.adjust("3599 seconds")
    expect(duplex.destroyed).toBe(false)
    yield* TestClock.adjust("1 second")
    expect(duplex.destroyed).toBe(true)
  })
)

it.effect("reads and writes a pair of pipes", () =>
  Effect.gen(function* () {
    const pipe = new PassThrough()
    const stream = yield* ByteStream.fromPipes(pipe.pipe(new PassThrough()), pipe)
    yield* Effect.all([stream.write(lines, "a"), stream.write(lines, "b"), stream.end])
    expect(yield* Stream.runCollect(stream.frames(lines))).toEqual(["a", "b"])
  })
)

it.effect("reads a child's output to a clean end though the child exits with its input open", () =>
  Effect.gen(function* () {
    const child = spawn("echo", ["a\nb"])
    const stream = yield* ByteStream.fromPipes(child.stdout, child.stdin)
    yield* Effect.promise(() => once(child, "exit"))
    yield* turn
    expect(yield* Stream.runCollect(stream.frames(lines))).toEqual(["a", "b"])
    expect(yield* Effect.flip(Effect.andThen(send(stream, "late"), stream.drain()))).toMatchObject({ reason: "io" })
  })
)

it.effect("does not linger on a child that has exited", () =>
  Effect.gen(function* () {
    const child = spawn("echo", ["a"])
    const opened = ByteStream.fromPipes(child.stdout, child.stdin)
    const destroy = vi.spyOn(child.stdout, "destroy")
    yield* Effect.scoped(
      Effect.gen(function* () {
        const stream = yield* opened
        yield* Effect.all([stream.read(rest), Effect.promise(() => once(child, "close"))], { concurrency: 2 })
        destroy.mockClear()
      })
    )
    // The clock stands still, so only a finished flush lets go of the pipes.
    yield* Effect.promise(() => vi.waitFor(() => expect(destroy).toHaveBeenCalled()))
  })
)

it.effect("gives its unsent bytes back to the memory budget when its scope closes", () =>
  Effect.gen(function* () {
    const before = memory.pools.buffers.bytes
    yield* Effect.scoped(
      Effect.gen(function* () {
        const { stream } = yield* manual({ batch: true, linger: 0 })
        yield* send(stream, "never sent")
        yield* turn
        expect(memory.pools.buffers.bytes).toBeGreaterThan(before)
      })
    )
    yield* turn
    expect(memory.pools.buffers.bytes).toBeLessThanOrEqual(before)
  })
)
