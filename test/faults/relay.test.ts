import { once } from "node:events"
import { connect, createServer } from "node:net"
import { buffer } from "node:stream/consumers"
import { it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import { expect } from "vitest"
import { type Fault, placeOf, startRelay } from "../support/relay.ts"
import { clientFrame, listenOn, upgradeRequest } from "../support/server.ts"

const throughRelay = Effect.fnUntraced(function* (fault: Fault) {
  const port = yield* listenOn(createServer((socket) => socket.on("error", () => {}).end("0123456789")))
  const relay = yield* startRelay(port, () => [fault])
  return connect(relay.port, "127.0.0.1")
})

it.live.each([
  { kind: "end", received: "0123" },
  { kind: "strand", received: "0123" },
  { kind: "stall", received: "0123456789" }
] as const)("a relay's $kind after four bytes lets $received through", ({ kind, received }) =>
  Effect.gen(function* () {
    const socket = yield* throughRelay({ kind, direction: "down", afterBytes: 4, millis: 5 })
    expect(String(yield* Effect.promise(() => buffer(socket)))).toBe(received)
  })
)

it.live("a relay's reset reaches the client as an error", () =>
  Effect.gen(function* () {
    const socket = yield* throughRelay({ kind: "reset", direction: "down", afterBytes: 0 })
    const [error] = yield* Effect.promise(() => once(socket.resume(), "error"))
    expect(error.code).toBe("ECONNRESET")
  })
)

it.live("a relay's split holds bytes and closes back until it ends", () =>
  Effect.gen(function* () {
    const received: Array<string> = []
    const server = createServer((socket) => socket.on("data", (bytes) => received.push(String(bytes))).end("answer"))
    const port = yield* listenOn(server)
    const relay = yield* startRelay(port)
    const dial = () =>
      Effect.promise(async () => {
        const socket = connect(relay.port, "127.0.0.1")
        await Promise.all([once(socket, "connect"), once(server, "connection")])
        return socket
      })
    relay.split()
    const socket = (yield* dial()).end("late")
    // A whole exchange through another relay takes as many turns as those bytes would.
    const unsplit = yield* throughRelay({ kind: "stall", direction: "down", afterBytes: 4, millis: 5 })
    yield* Effect.promise(() => buffer(unsplit))
    expect([received, socket.readableLength]).toEqual([[], 0])
    relay.rejoin()
    expect(String(yield* Effect.promise(() => buffer(socket)))).toBe("answer")
    yield* Effect.promise(() => expect.poll(() => received).toEqual(["late"]))
  })
)

it("tells a cut inside a frame from one between frames", () => {
  const parts = [Buffer.from(upgradeRequest()), ...[3, 200, 0].map((size) => clientFrame(0x81, "x".repeat(size)))]
  const bytes = Buffer.concat(parts)
  const ends = parts.map((_, index) => Buffer.concat(parts.slice(0, index + 1)).length)
  for (let cut = 0; cut <= bytes.length; cut++) {
    const expected = cut < ends[0] ? "in the handshake" : ends.includes(cut) ? "between frames" : "inside a frame"
    expect(placeOf(bytes.subarray(0, cut)), `at ${cut}`).toBe(expected)
  }
})
