// A PostgreSQL that stops answering, with no reset.
import { PgClient } from "@effect/sql-pg"
import { expect, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Layer, Redacted, Scope } from "effect"
import { SqlClient } from "effect/sql/SqlClient"
import { TestClock } from "effect/testing"
import { setImmediate as loopTurn } from "node:timers/promises"
import type { TestContext } from "vitest"
import { ActorStore } from "weft/actors"
import { sharedPostgres } from "../../../../../test/support/postgres.ts"
import { type Fault, type Schedule, startRelay } from "../../../../../test/support/relay.ts"
import { openStore } from "../../../../../test/support/stores.ts"
import { connectPostgres } from "./drivers.ts"

const postgres = sharedPostgres()
const row = { version: 1, state: "1", stateVersion: 1, agenda: "{}", wakeAt: undefined, purgeAt: undefined }
const at = (key: string) => ({ type: "room", key })

const run = <A, E>(test: Effect.Effect<A, E, Scope.Scope>) =>
  Effect.runPromise(test.pipe(Effect.scoped, Effect.provide(TestClock.layer())))

const relayed = Effect.fnUntraced(function* (context: TestContext, schedule?: Schedule) {
  const server = yield* Effect.promise(() => postgres(context))
  const direct = yield* Effect.promise(() => server.database())
  const relay = yield* startRelay(server.port, schedule)
  return { relay, url: direct.replace(`:${server.port}/`, `:${relay.port}/`) }
})

it.for(["BEGIN", "set_config", "COMMIT"])(
  "a connection that goes silent at %s gives up its place in the pool",
  (text, context) =>
    run(
      Effect.gen(function* () {
        const { relay, url } = yield* relayed(context)
        // Unprepared, so that the relay sees the text of each statement.
        const client = yield* Layer.build(
          PgClient.layer({ url: Redacted.make(url), maxConnections: 1, prepare: false })
        )
        const store = yield* Effect.provide(openStore(ActorStore.layerSql()), client)
        const silent = relay.silence(text)
        const lost = yield* Effect.forkChild(Effect.flip(store.commit(at("a"), { expected: 0, row })))
        yield* Effect.promise(() => silent)
        yield* TestClock.adjust("10 seconds")
        expect((yield* Fiber.join(lost)).message).toMatch(/did not answer within 10000 ms/)
        expect(yield* store.commit(at("b"), { expected: 0, row })).toBe(true)
      })
    )
)

it("a store closes while a frozen server answers neither its COMMIT nor new connections", (context) =>
  run(
    Effect.gen(function* () {
      const faults: Array<Fault> = []
      const { relay, url } = yield* relayed(context, () => faults)
      const scope = yield* Scope.make()
      const store = yield* Scope.provide(openStore(ActorStore.layerPostgres({ url, prepare: false })), scope)
      const silent = relay.silence("COMMIT")
      const lost = yield* Effect.forkChild(Effect.flip(store.commit(at("a"), { expected: 0, row })))
      yield* Effect.promise(() => silent)
      faults.push({ kind: "black hole", direction: "up", afterBytes: 0 })
      const connecting = yield* Effect.forkChild(Effect.flip(store.load(at("b"))))
      yield* Effect.repeat(
        Effect.promise(() => loopTurn()),
        { until: () => relay.openSockets() > 2 }
      )
      yield* Scope.close(scope, Exit.void)
      expect((yield* Fiber.join(connecting)).message).toBe("The connection to the database is closed.")
      expect((yield* Fiber.join(lost)).message).toBe("The connection to the database is closed.")
    })
  ))

it("a statement that cannot be interrupted, as in a finalizer, still ends at the timeout", (context) =>
  run(
    Effect.gen(function* () {
      const { relay, url } = yield* relayed(context)
      const sql = yield* connectPostgres({ url })
      yield* sql`SELECT 1`
      const silent = relay.silence("farewell")
      const lost = yield* Effect.forkChild(Effect.uninterruptible(Effect.flip(sql`SELECT 'farewell'`)))
      yield* Effect.promise(() => silent)
      yield* TestClock.adjust("10 seconds")
      expect((yield* Fiber.join(lost)).message).toMatch(/did not answer/)
      expect(yield* sql`SELECT 2`.values).toEqual([[2]])
    })
  ))

it("a start that waits for a lock fails at the timeout, and leaves no session waiting", async (context) => {
  const url = await (await postgres(context)).database()
  await run(openStore(ActorStore.layerPostgres({ url })))
  const test = Effect.gen(function* () {
    const sql = yield* SqlClient
    const waiting = (count: number) =>
      Effect.repeat(sql`SELECT 1 FROM pg_locks WHERE NOT granted`, { until: (rows) => rows.length === count })
    const locked = Effect.gen(function* () {
      yield* sql`LOCK weft_migrations`
      const opening = yield* Effect.forkChild(Effect.flip(openStore(ActorStore.layerPostgres({ url }))))
      yield* waiting(1)
      yield* TestClock.adjust("10 seconds")
      expect((yield* Fiber.join(opening)).message).toMatch(/did not answer/)
      yield* waiting(0)
    })
    yield* sql.withTransaction(locked)
  })
  await run(Effect.provide(test, PgClient.layer({ url: Redacted.make(url) })))
})
