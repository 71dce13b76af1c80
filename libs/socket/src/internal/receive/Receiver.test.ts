import { expect, it } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Duplex } from "node:stream"
import { Socket } from "weft/socket"
import { livePair, nextTurn, until } from "../../../../../test/support/livePair.ts"
import { rawFrame } from "../../../../../test/support/rawFrames.ts"

const PIECE = 20_000
const bytes = Buffer.from(Uint8Array.from({ length: 8 * PIECE }, (_, index) => index % 251))

it.effect.each([
  { name: "lendChunks empties the payloads of earlier pulls, and none in use", lendChunks: true, plain: true },
  { name: "by default a payload can be kept", lendChunks: undefined, plain: true },
  { name: "lendChunks leaves the buffers of a stream that is no socket alone", lendChunks: true, plain: false }
])("$name", ({ lendChunks, plain }) =>
  Effect.gen(function* () {
    const { connection, peer } = yield* livePair({ lendChunks, plain })
    const [kept, copies]: Array<Array<Uint8Array>> = [[], []]
    const use = ({ payload }: { payload: Uint8Array }) =>
      // A handler may wait before it looks.
      Effect.map(Effect.yieldNow, () => {
        kept.push(payload)
        copies.push(Buffer.from(payload))
      })
    yield* Effect.forkChild(Stream.runForEach(connection.chunks, use), { startImmediately: true })
    const frame = rawFrame(0x82, bytes, true)
    const header = frame.length - bytes.length
    // One read for each piece.
    for (let end = PIECE; end <= bytes.length; end += PIECE) {
      peer.write(frame.subarray(end === PIECE ? 0 : header + end - PIECE, header + end))
      yield* until(() => Buffer.concat(copies).length >= end)
    }
    expect(Buffer.concat(copies).equals(bytes)).toBe(true)
    if (lendChunks && plain) expect(kept.filter(({ length }) => length === 0).length).toBeGreaterThanOrEqual(4)
    else expect(Buffer.concat(kept).equals(bytes)).toBe(true)
  })
)

it.effect("reads the bytes that a handler pushes into its own stream, with no further input", () =>
  Effect.gen(function* () {
    const stream = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() })
    const connection = yield* Socket.fromDuplex(stream)
    yield* Effect.addFinalizer(() => connection.drop)
    const push = (text: string) => stream.push(rawFrame(0x81, Buffer.from(text), true))
    const seen: Array<unknown> = []
    const handle = (message: unknown) => Effect.sync(() => seen.push(message) === 1 && push("second"))
    yield* Effect.forkChild(Stream.runForEach(connection.messages, handle), { startImmediately: true })
    yield* nextTurn
    push("first")
    yield* nextTurn
    expect(seen).toEqual(["first", "second"])
  })
)
