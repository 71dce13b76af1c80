// A stored hub opens whole with today's code, and adds only its own tables to the actors' database.
import { Effect, type Layer, type Scope } from "effect"
import { describe, expect, it } from "vitest"
import type { Topic } from "weft"
import { type BrokerError, Hub } from "weft/hub"
import { appendJson } from "#hub"
import { eventually, follow, Lines } from "../support/sqlHub.ts"
import { LONG_KEY, SENT } from "./gazette.ts"
import {
  Annals,
  clockAt,
  fixturesOf,
  LARGE_TEXT,
  Notes,
  ODD_KEY,
  ODD_TEXT,
  Room,
  textsOf,
  WRITTEN,
  YEAR
} from "./program.ts"
import { makeRestorers } from "./restore.ts"

const restorers = makeRestorers("hub-formats")
const Later = { ...Lines, name: "later" } satisfies Topic.Any

const runAt = (
  millis: number,
  hub: Layer.Layer<Hub.Hub, BrokerError>,
  steps: () => Effect.gen.Return<void, unknown, Hub.Hub | Scope.Scope>
) => Effect.gen(steps).pipe(Effect.scoped, Effect.provide(hub), Effect.provide(clockAt(millis)), Effect.runPromise)

describe.each(["sqlite", "postgres"] as const)("%s", (kind) => {
  const restore = restorers[kind]

  it.for(fixturesOf(`${kind}-hub`))(
    "%s opens with its events, ids, members and pending rows",
    async (name, context) => {
      const { hub, query } = await restore(name, context)
      const [generation] = query("SELECT generation FROM weft_hub")
      const key = `${ODD_KEY}\0\ud800`
      await runAt(WRITTEN, hub, function* () {
        const node = yield* Hub.Hub
        expect(yield* textsOf(Notes, key)).toEqual(["two", "three", ODD_TEXT])
        expect((yield* Hub.publish(Notes, key, { text: "again" }, { id: "one" })).offset).toBe(1)
        const next = yield* Hub.publish(Notes, key, { text: "new" })
        expect(next.offset).toBe(5)
        // A fixture is a restored backup.
        expect(next.epoch).not.toContain(generation)
        for (const sequence of [7, 8])
          yield* appendJson(node, SENT, `{"text":"${sequence}"}`, { sender: "sender", sequence })
        expect(yield* textsOf(Notes, "sent")).toEqual(["sent", "8"])
        expect((yield* Hub.members(Room, ODD_KEY)).members).toMatchObject([{ value: { name: ODD_TEXT } }])
        expect(yield* (yield* follow(node, "a", { last: 1 }, Later)).take(1)).toEqual(["waited"])
      })
      await runAt(WRITTEN + YEAR, hub, function* () {
        expect([yield* textsOf(Notes, key), yield* textsOf(Annals, LONG_KEY)]).toEqual([[], [LARGE_TEXT]])
        yield* eventually(Hub.members(Room, ODD_KEY), ({ members }) => members.length === 0)
      })
    }
  )

  it("the hub changes nothing of the actors' first format", async (context) => {
    const { hub, schema } = await restore(fixturesOf(kind).toSorted()[0], context)
    const before = schema()
    await runAt(WRITTEN, hub, function* () {
      yield* Hub.publish(Notes, "a", { text: "" })
    })
    expect(schema().filter((line) => !/weft_hub|weft_migrations_hub|sqlite_sequence/.test(String(line)))).toEqual(
      before
    )
  })
})
