import { expect, it } from "@effect/vitest"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import { TestClock } from "effect/testing"
import type { Position } from "weft"
import { type FollowerRuntime, LogFollower } from "#hub"

type Change = Position & { readonly base: number }

/** Follows a row whose versions may jump. The test answers each read, and `seen` lists what the copy went through. */
const followRow = Effect.fnUntraced(function* (urgent = false) {
  const fork: FollowerRuntime["fork"] = yield* FiberSet.makeRuntime()
  const reads: Array<(result: Effect.Effect<Position, string>) => void> = []
  const seen: Array<string> = []
  const follower: LogFollower<Change, Position, string> = new LogFollower(
    { clock: yield* Clock.Clock, fork, onReadError: () => {} },
    {
      maxRecent: 2,
      urgent,
      watch: () => () => {},
      read: () => Effect.callback<Position, string>((resume) => void reads.push(resume)),
      baseOf: ({ base }: Change) => base,
      onNext: ({ offset }) => void seen.push(`change ${offset}`),
      onRead: ({ epoch, offset }) => {
        follower.moveTo(epoch, offset)
        seen.push(`row ${epoch}${offset}`)
      }
    }
  )
  const announce = (base: number, offset: number, epoch = "a") => follower.receive({ epoch, offset, base })
  const answer = (offset: number, epoch = "a") => reads.shift()!(Effect.succeed({ epoch, offset }))
  const fail = () => reads.shift()!(Effect.fail("down"))
  follower.load(() => {})
  answer(10)
  return { follower, reads, seen, announce, answer, fail }
})

it.effect("applies a change that builds on its version, and ignores a repeat", () =>
  Effect.map(followRow(), ({ announce, reads, seen }) => {
    announce(10, 15)
    announce(10, 15)
    announce(15, 16)
    expect([seen, reads]).toEqual([["row a10", "change 15", "change 16"], []])
  })
)

it.effect("repairs a miss with one read, and then applies what was announced meanwhile", () =>
  Effect.map(followRow(), ({ announce, answer, reads, seen }) => {
    announce(11, 12)
    announce(12, 13)
    expect(reads).toHaveLength(1)
    answer(12)
    expect([seen, reads]).toEqual([["row a10", "row a12", "change 13"], []])
  })
)

it.effect("reads again if more was announced during a read than it keeps", () =>
  Effect.map(followRow(), ({ announce, answer, reads, seen }) => {
    for (const base of [11, 12, 13, 14]) announce(base, base + 1)
    answer(12)
    answer(15)
    expect([seen, reads]).toEqual([["row a10", "row a12", "row a15"], []])
  })
)

it.effect("changes epoch only by reading, and a late change from the old epoch costs one read", () =>
  Effect.map(followRow(), ({ announce, answer, reads, seen }) => {
    announce(0, 1, "b")
    answer(1, "b")
    announce(10, 11, "a")
    answer(1, "b")
    expect([seen, reads]).toEqual([["row a10", "row b1", "row b1"], []])
  })
)

it.effect.each([false, true])("after a failed read, a new miss is read at once only if urgent: %s", (urgent) =>
  Effect.gen(function* () {
    const { announce, fail, reads } = yield* followRow(urgent)
    announce(11, 12)
    fail()
    expect(reads).toHaveLength(0)
    announce(12, 13)
    expect(reads).toHaveLength(urgent ? 1 : 0)
    yield* TestClock.adjust(100)
    expect(reads).toHaveLength(1)
  })
)

it.effect("stops retrying once it is closed", () =>
  Effect.gen(function* () {
    const { announce, fail, follower, reads } = yield* followRow()
    announce(11, 12)
    fail()
    follower.close()
    yield* TestClock.adjust("1 minute")
    expect(reads).toHaveLength(0)
  })
)
