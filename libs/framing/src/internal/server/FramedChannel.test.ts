import { Duplex } from "node:stream"
import { expect, it } from "@effect/vitest"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as TestClock from "effect/testing/TestClock"
import { NodeSocket } from "#io"
import { SharedMessage } from "#rpc"
import { Meter, RateLimitedLog } from "#runtime"
import * as Framing from "../../Framing.ts"
import { FramedChannel } from "./FramedChannel.ts"

const nextTurn = Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))

/** A channel on a stream whose writes finish only when the test says. */
const open = Effect.gen(function* () {
  const writes: Array<{ text: string; done: () => void }> = []
  const stream = new Duplex({ read() {}, write: (bytes, _, done) => void writes.push({ text: String(bytes), done }) })
  const meter = new Meter()
  const sizes = { maxMessageBytes: 100, sendBufferBytes: 100, maxOutboxBytes: 100 }
  const channel = new FramedChannel(new NodeSocket(stream), {
    framing: Framing.lines(),
    settings: { ...sizes, writeTimeout: 1000, closeTimeout: 1000, meter },
    clock: yield* Clock.Clock,
    log: new RateLimitedLog(yield* Effect.context())
  })
  yield* Effect.addFinalizer(() => Effect.sync(() => channel.destroy()))
  return { stream, writes, meter, channel }
})

it.effect("counts the messages and bytes that pass in each direction", () =>
  Effect.gen(function* () {
    const { stream, writes, meter, channel } = yield* open
    stream.push("a\n\nbc\n")
    channel.write("direct")
    expect([channel.offer(new SharedMessage("all")), channel.offer(new SharedMessage("x".repeat(100)))]).toEqual([
      true,
      false
    ])
    yield* nextTurn
    expect(meter.bytesOut).toBe(0)
    writes[0].done()
    expect(writes[0].text).toBe("direct\nall\n")
    expect(meter).toMatchObject({ messagesIn: 2, bytesIn: 6, messagesOut: 2, bytesOut: 11 })
  })
)

it.effect("keeps a slow reader that takes 64 KiB within each writeTimeout, and drops one that stops", () =>
  Effect.gen(function* () {
    const { writes, channel } = yield* open
    channel.write("x".repeat(300_000))
    yield* nextTurn
    for (const index of [0, 1, 2]) {
      yield* TestClock.adjust(999)
      expect(writes[index].text).toHaveLength(64 * 1024)
      writes[index].done()
    }
    expect(channel.state).toBe("open")
    yield* TestClock.adjust(1000)
    expect([channel.state, channel.closeCode]).toEqual(["closed", 1006])
  })
)
