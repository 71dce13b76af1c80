// Stored jobs open with today's code: those that had ended are read whole, and those that were running are recovered.
import { Effect, Stream } from "effect"
import { describe, expect, it } from "vitest"
import { Actors } from "weft/actors"
import { Jobs } from "weft/jobs"
import { Editor, Essay, essays, ITEMS } from "./essay.ts"
import { Blank, clockAt, fixturesOf, MINUTE, ODD_KEY, ODD_TEXT, WRITTEN, YEAR } from "./program.ts"
import { makeRestorers } from "./restore.ts"

const restorers = makeRestorers("job-formats")

const read = (key: string, after = 0) =>
  Effect.map(Stream.runCollect(Jobs.follow(Essay, key, { after })), (updates) =>
    updates.map((update) => (update._tag === "Item" ? update.item : update.end))
  )

const until = <E, R>(isDone: Effect.Effect<boolean, E, R>) =>
  Effect.repeat(Effect.delay(isDone, 10), { until: (done) => done })

describe.each(["sqlite", "postgres"] as const)("%s", (kind) => {
  describe.each(fixturesOf(`${kind}-jobs`))("%s", (name) => {
    it.for([false, true])("opens, and its running jobs are recovered (resumable: %s)", async (resumable, context) => {
      const { store } = await restorers[kind](name, context)
      const steps = Effect.gen(function* () {
        const whole = [...ITEMS, { status: "done", result: ODD_TEXT }]
        for (const after of whole.keys()) expect(yield* read(ODD_KEY, after)).toEqual(whole.slice(after))
        expect(yield* read("failed")).toEqual([...ITEMS, { status: "failed", error: new Blank({ lines: 6 }) }])
        expect(yield* read("cancelled")).toEqual([...ITEMS, { status: "cancelled" }])

        yield* Jobs.start(Essay, ODD_KEY, { finish: "succeed" }, { userId: "ann" })
        const conflict = yield* Effect.flip(Jobs.start(Essay, ODD_KEY, { finish: "fail" }, { userId: "ann" }))
        expect(conflict).toMatchObject({ _tag: "JobConflict", reason: "input" })

        const rest = (result: string) =>
          resumable ? ["after 6", { status: "done", result }] : [{ status: "interrupted" }]
        expect(yield* read("running")).toEqual([...ITEMS, ...rest("for undefined")])
        expect(yield* read("ordered")).toEqual([...ITEMS, ...rest("for bob")])
        const told = Actors.ask(Editor, "e").Read()
        yield* until(Effect.map(told, (text) => text !== ""))
        expect(yield* told).toBe(`ordered is ${resumable ? "done" : "interrupted"}`)
      })
      await steps.pipe(
        Effect.provide(essays(store, resumable)),
        Effect.provide(clockAt(WRITTEN + MINUTE)),
        Effect.runPromise
      )
    })

    it("loses the jobs that had ended, with their pages, once they have expired", async (context) => {
      const { store, query } = await restorers[kind](name, context)
      const keys = () => query("SELECT DISTINCT key FROM weft_entries ORDER BY key")
      expect(keys()).toHaveLength(5)
      const steps = until(Effect.sync(() => keys().length === 2))
      await steps.pipe(Effect.provide(essays(store, false)), Effect.provide(clockAt(WRITTEN + YEAR)), Effect.runPromise)
      expect(keys()).toEqual(["ordered", "running"])
    })
  })
})
