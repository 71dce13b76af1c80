import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { assert, it } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Actor, Call } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { pass } from "../../../test/support/actorWorld.ts"
import { withDeploys } from "../../../test/support/deployWorld.ts"
import { sharedPostgres } from "../../../test/support/postgres.ts"
import { scratchFolder } from "../../../test/support/scratch.ts"

const folder = scratchFolder("dry-run")
const getPostgres = sharedPostgres()
const Card = Schema.Struct({ text: Schema.String, due: Schema.optionalKey(Schema.String) })
const card = { text: "hi", due: "friday" }
const Boards = Actor.make("Board", { Fill: Call.make(), Remind: Call.make() })
const board = (key: string) => Actors.ask(Boards, key)

/** Every kind of stored value has the same schema and versions. */
const program = (schema: Schema.Codec<any>, versions: Actors.Versions = {}, options: object = {}) => {
  const Note = Call.make({ input: schema })
  const Board = Actor.make("Board", { ...Boards.messages, Note })
  const Mailer = Actor.make("Mailer", { Note })
  const shared = { state: schema, initial: () => card, messages: { Note: versions }, ...versions, ...options }
  const boards = Actors.layer(Board, {
    ...shared,
    collections: { cards: { entry: schema, ...versions, ...options } },
    on: {
      Fill: (_, self) =>
        Effect.all([self.set(card), self.collections.cards.set("c", card), self.tell(Mailer, "m").Note(card)], {
          discard: true
        }),
      Remind: (_, self) => self.setAlarm("soon", 1000).Note(card),
      Note: (_, self) => self.delete
    }
  })
  return { boards, all: Layer.merge(boards, Actors.layer(Mailer, { ...shared, on: { Note: () => Effect.void } })) }
}

const Text = Schema.Struct({ text: Schema.String })
const Owned = Schema.Struct({ ...Card.fields, owner: Schema.String })
const everywhere = (problem: string) =>
  ["a state", "a tell", "a entry", "alarm-only alarm"].map((at) => `${at} ${problem}`)
const upgrades = { 1: (old: object) => ({ ...old, owner: "" }) }

for (const [what, layer, expected] of [
  ["the same code", program(Card).all, []],
  ["a required field", program(Owned).all, everywhere("unreadable")],
  ["a required field with an upgrade", program(Owned, { version: 2, upgrades }).all, []],
  ["a missing upgrade", program(Owned, { version: 2 }).all, everywhere("unreadable")],
  ["a removed field", program(Text).all, everywhere("loses fields")],
  [
    "a removed field that is kept",
    program(Text, {}, { keepUnknownFields: true }).all,
    ["a tell loses fields", "alarm-only alarm loses fields"]
  ],
  ["a removed type", program(Card).boards, ["a tell unreadable"]]
] as const) {
  it.effect(
    `reports what ${what} would do, and writes nothing`,
    withDeploys(function* ({ connect, deploy }) {
      const { run, stop } = yield* deploy(program(Card).boards)
      yield* run(Effect.andThen(board("a").Fill(), board("alarm-only").Remind()))
      yield* stop
      yield* pass(2000)
      const { store, services } = connect()
      store.commit = () => Effect.die("It wrote.")
      const seeding = Layer.provide(
        Layer.effectDiscard(Effect.ignore(board("new").Fill())),
        layer as ReturnType<typeof program>["boards"]
      )
      const report = yield* Effect.provide(Actors.dryRun(seeding), services)
      assert.deepEqual(
        report.problems.map(({ key, kind, problem }) => `${key} ${kind} ${problem}`),
        [...expected]
      )
      assert.deepEqual([report.actors, report.problemCount], [2, expected.length])
    })
  )
}

it.live("pages through a SQLite file, limits its list, and leaves every byte as it was", () =>
  Effect.gen(function* () {
    const path = join(folder, "boards.db")
    const services = Layer.merge(Hub.layerMemory, ActorStore.layerSqlite({ path, synchronous: "normal" }))
    const keys = Array.from({ length: 300 }, (_, index) => String(index).padStart(3, "0"))
    const filling = Effect.forEach(keys, (key) => board(key).Fill(), { concurrency: "unbounded" })
    yield* Effect.provide(filling, Layer.provide(program(Card).boards, services))
    const before = readFileSync(path)
    const report = yield* Actors.dryRun(Layer.provide(program(Text).all, services), { maxProblems: 1 })
    const message = 'The state of Board would lose "due".'
    const first = { actor: "Board", key: "000", kind: "state", problem: "loses fields", message } as const
    assert.deepEqual(report, { actors: 300, problemCount: 900, problems: [first] })
    assert.isTrue(readFileSync(path).equals(before))
  })
)

it("needs no right in PostgreSQL but SELECT", async (context) => {
  const postgres = await getPostgres(context)
  const url = await postgres.database()
  const storeAt = (at: string) =>
    Layer.merge(Hub.layerMemory, ActorStore.layerPostgres({ url: at, timeout: "1 minute" }))
  await Effect.runPromise(Effect.provide(board("a").Fill(), Layer.provide(program(Card).boards, storeAt(url))))
  await postgres.psql(
    url,
    "CREATE ROLE reader LOGIN PASSWORD 'reader'; GRANT SELECT ON ALL TABLES IN SCHEMA public TO reader"
  )
  const asReader = Object.assign(new URL(url), { username: "reader", password: "reader" }).href
  const { problems } = await Effect.runPromise(Actors.dryRun(Layer.provide(program(Owned).all, storeAt(asReader))))
  assert.deepEqual(
    problems.map(({ kind }) => kind),
    ["state", "tell", "entry"]
  )
})

it.live("creates no database, and no tables in one", () =>
  Effect.gen(function* () {
    const path = join(folder, "mistyped.db")
    const layer = Layer.provide(program(Card).all, [Hub.layerMemory, ActorStore.layerSqlite({ path })])
    assert.strictEqual((yield* Effect.flip(Actors.dryRun(layer)))._tag, "StoreError")
    assert.isFalse(existsSync(path))
    writeFileSync(path, "")
    assert.include((yield* Effect.flip(Actors.dryRun(layer))).message, "Nothing was changed")
    assert.lengthOf(readFileSync(path), 0)
  })
)

it.effect("does not pass a layer that has no actors", () =>
  Effect.map(Effect.exit(Actors.dryRun(Hub.layerMemory)), (exit) => assert.include(String(exit), "nothing to check"))
)
