// The hub's `Broker` on SQLite or PostgreSQL. A write numbers and stores its changes, and adds an announcement of each to
// one table in the same transaction. Every node follows that table. `Hub.ts` loads this file only when it is used.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as References from "effect/References"
import type * as Scope from "effect/Scope"
import { checkMillis } from "#runtime"
import { makeQueries, timeoutOf } from "#sql"
import type { Broker } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import type { Backing } from "../HubNode.ts"
import { AnnouncementReader, NO_MARK } from "./AnnouncementReader.ts"
import { makeControl } from "./control.ts"
import { type Open, toBrokerError } from "./Database.ts"
import { makeLogs, wholeMillis } from "./logs.ts"
import { makeMembers } from "./members.ts"
import type { BrokerOptions } from "./options.ts"
import { type EventRules, followPending } from "./pending.ts"
import { makePrune } from "./prune.ts"
import { makeWriter } from "./Writer.ts"

export { openPostgres, openSqlite } from "./Database.ts"

const PRUNE_MILLIS = 5000
/** A position outlasts this in any case, so that it lasts from one renewal by a watcher to the next. */
const MIN_POSITION_MILLIS = 10 * 60_000

const realClock = Context.get(Context.empty(), Clock.Clock)

/** The broker's own work follows the real clock, and is part of no caller's trace. */
const inBackground = <A, E, R>(work: Effect.Effect<A, E, R>) =>
  work.pipe(Effect.provideService(Clock.Clock, realClock), Effect.provideService(References.TracerEnabled, false))

export const makeSqlBroker = (
  open: Open,
  options: BrokerOptions,
  rules: EventRules
): Effect.Effect<Backing, BrokerError, Scope.Scope> =>
  Clock.clockWith((clock) =>
    Effect.gen(function* () {
      const leaseMillis = wholeMillis(checkMillis("presenceLease", options.presenceLease ?? "20 seconds"))
      const pollMillis = wholeMillis(checkMillis("pollInterval", options.pollInterval ?? "50 millis"))
      const positionMillis = Math.max(MIN_POSITION_MILLIS, checkMillis("positionTtl", options.positionTtl ?? "1 day"))
      // Things expire by the database's clock, unless the program provides its own, such as a TestClock.
      const givenNow = () => (clock === realClock ? null : Math.floor(clock.currentTimeMillisUnsafe()))
      const database = yield* Effect.mapError(open(givenNow), toBrokerError)
      const queries = makeQueries(database.sql, yield* Effect.context<never>(), timeoutOf(options), toBrokerError)

      const reader = new AnnouncementReader(database)
      // A write is what notices that the database is a copy or was restored.
      yield* database.write([], NO_MARK)
      yield* reader.poll()
      yield* Effect.forkScoped(reader.run(pollMillis))
      yield* Effect.forkScoped(database.listen((generation, number) => reader.notice(generation, number)))

      const writer = yield* makeWriter(database, reader, queries)
      const logs = yield* makeLogs(database, reader, writer, queries, { positionMillis, clock })
      const insertPending = yield* followPending(database, reader, writer, logs, rules, pollMillis)
      yield* makePrune(database).pipe(
        Effect.catch(({ detail }) =>
          reader.isUp ? Effect.logWarning(`Old events were not pruned. ${detail}`) : Effect.void
        ),
        Effect.delay(PRUNE_MILLIS),
        Effect.forever,
        Effect.forkScoped
      )

      const broker: Broker["Service"] = {
        append: logs.append,
        read: logs.read,
        watch: logs.watch,
        control: Effect.sync(() => makeControl(reader, writer)),
        members: inBackground(makeMembers(database, reader, writer, logs, leaseMillis)),
        isUp: () => reader.isUp
      }
      return { broker, isLocal: false, insertPending }
    }).pipe(inBackground)
  )
