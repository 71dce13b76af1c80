import { expect, it } from "@effect/vitest"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type { OnMessages } from "#rpc"
import { livePair, until } from "../../../../../test/support/livePair.ts"
import { closePayload } from "../../../../../test/support/rawFrames.ts"

const reading = Effect.fnUntraced(function* (accept: OnMessages) {
  const pair = yield* livePair()
  return { ...pair, reader: yield* Effect.forkChild(pair.connection.forEachRead(accept), { startImmediately: true }) }
})

it.effect("forEachRead ends at a close frame that came with a message, and a reply can still go before ours", () =>
  Effect.gen(function* () {
    const { connection, say, hearsAll, reader } = yield* reading(() => Effect.void)
    say([0x81, "request"], [0x88, closePayload(1000)])
    yield* until(() => connection.outcome !== undefined)
    expect(reader.pollUnsafe()).toEqual(Exit.void)
    connection.write("reply")
    connection.end(1000, "")
    expect(yield* hearsAll).toEqual(["text reply", "close 1000"])
  })
)

it.effect("forEachRead gives nothing more while the Effect for the last read runs", () =>
  Effect.gen(function* () {
    const accepted: Array<unknown> = []
    const done = yield* Deferred.make<void>()
    const { connection, say } = yield* reading((messages) => (accepted.push(...messages), Deferred.await(done)))
    say([0x81, "first"])
    yield* until(() => accepted.length > 0)
    say([0x81, "second"], [0x88, closePayload(1000)])
    yield* until(() => connection.outcome !== undefined)
    expect(accepted).toEqual(["first"])
    yield* Deferred.succeed(done, undefined)
    yield* until(() => accepted.length > 1)
    expect(accepted).toEqual(["first", "second"])
  })
)

it.effect("a throw in forEachRead ends its fiber, and not the process", () =>
  Effect.gen(function* () {
    const defect = new Error("boom")
    const { say, reader } = yield* reading(() => {
      throw defect
    })
    say([0x81, "request"])
    expect(yield* Effect.catchDefect(Fiber.join(reader), Effect.succeed)).toBe(defect)
  })
)
