// Puts a deadline on every wait for PostgreSQL. Effect's client cannot interrupt BEGIN, COMMIT or ROLLBACK, so a
// connection that stops answering during one of them would stay in the pool for ever, and the pool could never close.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Reactivity from "effect/reactivity/Reactivity"
import * as Scope from "effect/Scope"
import * as SqlClient from "effect/sql/SqlClient"
import type { Connection } from "effect/sql/SqlConnection"
import { ConnectionError, SqlError } from "effect/sql/SqlError"
import type * as Statement from "effect/sql/Statement"
import { Timer } from "#runtime"
import { isReadOnly } from "./failures.ts"

/** How long the server has to confirm that a statement is cancelled, before the connection is destroyed. */
const CANCEL_MILLIS = 1000

const connectionError = (message: string): SqlError =>
  new SqlError({ reason: new ConnectionError({ message, cause: new Error(message) }) })

// Cancels a statement, and returns whether the server confirmed that in time. It uses real time, as the driver does,
// because a layer must be able to close under a TestClock too.
const cancel = (statement: Fiber.Fiber<unknown, unknown>): Effect.Effect<boolean> =>
  Effect.callback((resume) => {
    const timer = setTimeout(() => resume(Effect.succeed(false)), CANCEL_MILLIS)
    statement.addObserver(() => {
      clearTimeout(timer)
      resume(Effect.succeed(true))
    })
    statement.interruptUnsafe()
  })

/**
 * Wraps a client of `@effect/sql-pg`, so that each statement and each wait for a connection fails after
 * `timeoutMillis`, even where it cannot be interrupted. Once the scope closes, they all fail without waiting.
 *
 * An abandoned statement is cancelled first, because a server that waits for a lock does not notice a closed socket.
 */
export const withDeadlines = Effect.fnUntraced(function* (
  client: SqlClient.SqlClient,
  compiler: Statement.Compiler,
  timeoutMillis: number
) {
  const clock = yield* Clock.Clock
  /** A function for each wait in progress, which fails it. */
  const waits = new Set<(error: SqlError) => void>()
  /** The connections that were given up, each with the error that its further statements fail with. */
  const discarded = new WeakMap<Connection, SqlError>()
  let closed: SqlError | undefined
  yield* Effect.addFinalizer(() =>
    Effect.sync(() => {
      closed = connectionError("The connection to the database is closed.")
      for (const giveUp of waits) giveUp(closed)
    })
  )

  /**
   * Runs `work` in its own fiber. If the caller times out or is interrupted first, that fiber is passed to `abandon`.
   */
  const withTimeout = <A>(
    work: Effect.Effect<A, SqlError>,
    abandon: (fiber: Fiber.Fiber<unknown, unknown>) => Effect.Effect<void>
  ): Effect.Effect<A, SqlError> =>
    Effect.withFiber(({ context }) =>
      Effect.callback<A, SqlError>((resume) => {
        if (closed !== undefined) return resume(Effect.fail(closed))
        const fiber = Effect.runForkWith(context)(work)
        const stopWaiting = () => {
          timer.clear()
          return waits.delete(giveUp)
        }
        const giveUp = (error: SqlError) => {
          stopWaiting()
          resume(Effect.andThen(Effect.uninterruptible(abandon(fiber)), Effect.fail(error)))
        }
        const timer = new Timer(clock, () => giveUp(connectionError(`It did not answer within ${timeoutMillis} ms.`)))
        timer.setIn(timeoutMillis)
        waits.add(giveUp)
        fiber.addObserver((exit) => {
          if (stopWaiting()) resume(exit)
        })
        return Effect.suspend(() => (stopWaiting() ? abandon(fiber) : Effect.void))
      })
    )

  /** Wraps a pooled connection so that each statement has a deadline. Closing `reservation` returns it to the pool. */
  const guard = (raw: Connection, reservation: Scope.Closeable): Connection => {
    // Returns the connection to the pool early. The driver destroys one that has a statement running or a transaction
    // open.
    const discard = (error: SqlError) =>
      Effect.suspend(() => {
        discarded.set(connection, error)
        return Scope.close(reservation, Exit.void)
      })
    const abandon = (statement: Fiber.Fiber<unknown, unknown>) =>
      Effect.flatMap(cancel(statement), (confirmed) =>
        confirmed ? Effect.void : discard(connectionError("The connection went silent."))
      )
    const run = <A>(statement: Effect.Effect<A, SqlError>): Effect.Effect<A, SqlError> =>
      Effect.suspend(() => {
        const error = discarded.get(connection)
        return error === undefined ? withTimeout(statement, abandon) : Effect.fail(error)
      }).pipe(
        // After a failover this server is the old primary, and only a new connection can reach the new one.
        Effect.tapError((error) => (isReadOnly(error) ? discard(error) : Effect.void))
      )
    const connection: Connection = {
      execute: (...args) => run(raw.execute(...args)),
      executeRaw: (...args) => run(raw.executeRaw(...args)),
      executeValues: (...args) => run(raw.executeValues(...args)),
      executeValuesUnprepared: (...args) => run(raw.executeValuesUnprepared(...args)),
      executeStream: (...args) => raw.executeStream(...args),
      executeUnprepared: (text, ...rest) => {
        const result = run(raw.executeUnprepared(text, ...rest))
        // Effect treats a failed rollback as a defect. Closing the connection rolls the transaction back just as well.
        return text.startsWith("ROLLBACK") ? Effect.catch(result, (error) => Effect.as(discard(error), [])) : result
      }
    }
    return connection
  }

  const acquirer = Effect.gen(function* () {
    const reservation = yield* Scope.fork(yield* Effect.scope)
    return guard(yield* withTimeout(Scope.provide(client.reserve, reservation), Fiber.interrupt), reservation)
  })

  return yield* SqlClient.make({
    driver: client.driver,
    acquirer,
    compiler,
    spanAttributes: [["db.system.name", "postgresql"]],
    prepareTransactionControls: true,
    isTransaction: (connection) => !discarded.has(connection),
    // PostgreSQL answers the COMMIT of a failed transaction with ROLLBACK, and no error.
    commit: (connection) =>
      Effect.flatMap(connection.executeRaw("COMMIT", []), (result) =>
        (result as { readonly command: string }).command === "ROLLBACK"
          ? Effect.fail(connectionError("The transaction had failed, and was rolled back."))
          : Effect.void
      )
  }).pipe(Effect.provideServiceEffect(Reactivity.Reactivity, Reactivity.make))
})
