// Stored collections open whole with today's code, and a program without collections leaves a database as it was.
import { Effect, Layer } from "effect"
import { describe, expect, it } from "vitest"
import { Actors } from "weft/actors"
import { Hub } from "weft/hub"
import { Album, albums, PAGE_KEYS } from "./album.ts"
import { clockAt, Diary, diaries, fixturesOf, LARGE_TEXT, ODD_KEY, ODD_TEXT, WRITTEN } from "./program.ts"
import { makeRestorers } from "./restore.ts"

const restorers = makeRestorers("collection-formats")

const run = <R>(steps: Effect.Effect<unknown, unknown, NoInfer<R>>, layer: Layer.Layer<R, unknown>) =>
  Effect.runPromise(Effect.provide(Effect.provide(steps, layer), clockAt(WRITTEN)))
const album = (key: string) => Actors.ask(Album, key)

describe.each(["sqlite", "postgres"] as const)("%s", (kind) => {
  const restore = restorers[kind]
  const [first] = fixturesOf(kind).toSorted()

  it.for(fixturesOf(`${kind}-collections`))("%s opens with its entries, in order", async (name, context) => {
    const { store, query } = await restore(name, context)
    const steps = Effect.gen(function* () {
      expect(yield* Actors.list(Album)).toEqual([ODD_KEY, "titled"])
      const pages = PAGE_KEYS.map((key) => ({ key, value: `${key}` }))
      expect(yield* album(ODD_KEY).Read()).toEqual({ title: "", pages })
      expect(yield* album("deleted").Read()).toEqual({ title: "", pages: [] })
      expect(yield* album("titled").Read()).toEqual({
        title: LARGE_TEXT.repeat(2),
        pages: [
          { key: 1, value: `old: ${ODD_TEXT}` },
          { key: 2, value: LARGE_TEXT }
        ]
      })
      // Today's code finds the stored keys, and puts new ones between them.
      for (const key of PAGE_KEYS) yield* album(ODD_KEY).Paste({ key, value: "new" })
      yield* album(ODD_KEY).Paste({ key: 1, value: "new" })
      expect((yield* album(ODD_KEY).Read()).pages.map(({ key }) => key)).toEqual(PAGE_KEYS.toSpliced(3, 0, 1))
      yield* album(ODD_KEY).Delete()
    })
    await run(steps, albums(store, 2))
    expect(query("SELECT key FROM weft_entries")).toEqual(["titled", "titled"])
  })

  it("only a program with collections adds to the first format, and it changes nothing that was there", async (context) => {
    const { store, query, schema } = await restore(first, context)
    const before = schema()
    const migrations = query("SELECT migration_id FROM weft_migrations")
    const withoutCollections = Effect.gen(function* () {
      yield* Actors.ask(Diary, "fresh").Write({ text: "new" }, { once: "1" })
      yield* Actors.ask(Diary, "large").Delete()
      expect(yield* Actors.list(Diary, { after: "ba", limit: 2 })).toEqual(["fresh", "old"])
    })
    await run(withoutCollections, Layer.provide(diaries(Diary), [Hub.layerMemory, store]))
    expect(schema()).toEqual(before)
    const fields = Object.keys(JSON.parse(query("SELECT agenda FROM weft_actors WHERE key = 'fresh'")[0] as string))
    expect(fields).toEqual(["sender", "sequence", "outbox", "alarms", "once"])

    await run(album("a").Paste({ key: 1, value: "x" }), albums(store, 2))
    expect(schema().filter((line) => !/weft_entries|weft_migrations_collections/.test(String(line)))).toEqual(before)
    expect(query("SELECT migration_id FROM weft_migrations")).toEqual(migrations)
    expect(query("SELECT name FROM weft_migrations_collections")).toEqual(["entries"])
  })
})
