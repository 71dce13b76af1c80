// Stored versions of messages and jobs, and dead letters, open with today's code.
import { Effect, Layer, References, Stream } from "effect"
import { describe, expect, it } from "vitest"
import { Actors, DeadLetters } from "weft/actors"
import { Jobs } from "weft/jobs"
import { Depot, Postbox, postboxes, Round, untilLetters } from "./postbox.ts"
import { clockAt, fixturesOf, MINUTE, ODD_KEY, ODD_TEXT, WRITTEN } from "./program.ts"
import { makeRestorers } from "./restore.ts"

const restorers = makeRestorers("upgrade-formats")

const read = (key: string) =>
  Effect.map(Stream.runCollect(Jobs.follow(Round, key)), (updates) =>
    updates.map((update) => (update._tag === "Item" ? update.item : update.end))
  )

const texts = <E, R>(count: number, reading: Effect.Effect<ReadonlyArray<string>, E, R>) =>
  Effect.map(Effect.repeat(Effect.delay(reading, 10), { until: (all) => all.length >= count }), (all) => all.toSorted())

describe.each(["sqlite", "postgres"] as const)("%s", (kind) => {
  it.for(fixturesOf(`${kind}-upgrades`))("%s opens with its versions and dead letters", async (name, context) => {
    const { store } = await restorers[kind](name, context)
    const letters = await Effect.runPromise(Effect.provide(DeadLetters.list(), store))
    const [alarm, tell] = letters.toSorted((a, b) => a.kind.localeCompare(b.kind))
    const shared = { actor: "Postbox", version: 2 }
    expect(letters).toHaveLength(2)
    expect(alarm).toMatchObject({
      ...shared,
      key: ODD_KEY,
      from: ODD_KEY,
      input: { text: ODD_TEXT },
      reason: "unreadable"
    })
    expect(tell).toMatchObject({
      ...shared,
      key: "failing",
      from: `Postbox.${ODD_KEY}`,
      message: "Risky",
      reason: "failed"
    })

    const steps = Effect.gen(function* () {
      expect(yield* texts(2, Actors.ask(Postbox, ODD_KEY).Read())).toEqual(["alarm >3", `${ODD_TEXT} >3`])
      expect(yield* texts(1, Actors.ask(Depot, "waiting").Read())).toEqual(["tell >3"])
      yield* untilLetters(1)
      expect(yield* DeadLetters.retry(tell.id)).toBe("retried")
      expect(yield* Actors.ask(Postbox, "failing").Read()).toEqual(["risky >3"])
      expect(yield* read("ended")).toEqual(["item of 2 >3", { status: "done", result: "input of 2 >3" }])
      const items = ["item of 1 >2 >3", "item of 2 >3", "item of 3"]
      expect(yield* read("running")).toEqual([...items, { status: "done", result: "input of 1 >2 >3" }])
    })
    await steps.pipe(
      Effect.provide(postboxes(store, 3)),
      Effect.provide([clockAt(WRITTEN + 2 * MINUTE), Layer.succeed(References.MinimumLogLevel, "Warn")]),
      Effect.runPromise
    )
  })
})
