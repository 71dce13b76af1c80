// Receives PostgreSQL's notifications, on a connection of its own that is opened again whenever it fails.
import type { PgConnection } from "@effect/sql-pg/PgConnection"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import type * as Scope from "effect/Scope"

/** How often the connection is tested. One that only listens would never notice that its server has gone silent. */
const PING_MILLIS = 10_000
const RECONNECT_MILLIS = 1000

/** Passes on each payload on a channel until it is interrupted. Those sent while it reconnects are lost. */
export type Listen = (channel: string, onPayload: (payload: string) => void) => Effect.Effect<void>

export const listenWith =
  (connect: Effect.Effect<PgConnection, unknown, Scope.Scope>, timeoutMillis: number): Listen =>
  (channel, onPayload) =>
    Effect.gen(function* () {
      const connection = yield* Effect.flatMap(connect, ({ pin }) => pin)
      const queue = yield* Effect.timeout(connection.listen(channel), timeoutMillis)
      const receive = Effect.map(Queue.takeAll(queue), (all) => all.forEach(({ payload }) => onPayload(payload)))
      const ping = Effect.delay(Effect.timeout(connection.query("SELECT 1"), timeoutMillis), PING_MILLIS)
      yield* Effect.raceFirst(Effect.forever(receive), Effect.forever(ping))
    }).pipe(Effect.scoped, Effect.exit, Effect.andThen(Effect.sleep(RECONNECT_MILLIS)), Effect.forever)
