import { Duplex } from "node:stream"
import { expect, it } from "@effect/vitest"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { LiveConnection, resolveSettings } from "#socket"
import { livePair, nextTurn, until } from "../../../../../test/support/livePair.ts"
import { rawFrame } from "../../../../../test/support/rawFrames.ts"

const startEcho = (connection: LiveConnection) =>
  Effect.forkChild(Stream.runForEach(connection.messages, connection.send), { startImmediately: true })

it.effect("on Node's sockets, answers the only busy one during its read, and any other at the end of the tick", () =>
  Effect.gen(function* () {
    const [a, b] = [yield* livePair({ io: "node" }), yield* livePair({ io: "node" })]
    const answeredAtOnce: Array<boolean> = []
    for (const { connection, nodeSocket } of [a, b]) {
      yield* startEcho(connection)
      // This listener runs just after the connection's own.
      nodeSocket.on("data", () => answeredAtOnce.push(connection.queuedBytes === 0))
    }
    for (const { say, hears, frames } of [a, a, b, b, a]) {
      say([0x81, "hi"])
      yield* hears(frames().length + 1)
    }
    expect(answeredAtOnce).toEqual([false, true, false, true, false])
  })
)

it.effect("lets the event loop run while a stream answers each write from within it", () =>
  Effect.gen(function* () {
    const frame = () => rawFrame(0x81, "again", true)
    let writes = 0
    const stream = new Duplex({
      read() {},
      write(_bytes, _encoding, done) {
        if (++writes < 50) this.push(frame())
        done()
      }
    })
    const clock = yield* Clock.Clock
    const connection = new LiveConnection(stream, { role: "server", clock, settings: resolveSettings({}) })
    yield* Effect.addFinalizer(() => connection.drop)
    yield* startEcho(connection)
    stream.push(frame())
    yield* until(() => writes > 0)
    yield* nextTurn
    expect(writes).toBeLessThan(50)
    yield* until(() => writes === 50)
  })
)
