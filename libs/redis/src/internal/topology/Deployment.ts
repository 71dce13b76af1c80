// What the hub needs to know of a kind of Redis deployment: how to talk to its servers, and how to find them.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { BrokerError } from "weft/hub"
import type { Driver } from "../connection/Driver.ts"
import { type Access, describeAt, type Endpoint, parseUrls, unavailable } from "../connection/target.ts"
import { type Dialect, SINGLE } from "../format/dialects.ts"
import type { Options } from "../options.ts"

/** The primary of each slot, or undefined for a slot that has none. Outside a cluster there is one slot. */
export type Layout = ReadonlyArray<Endpoint | undefined>

/** Finds the layout, given the primaries that are in use. It ends within a few timeouts. */
export type Locate = (known: ReadonlyArray<Endpoint>) => Effect.Effect<Layout, BrokerError>

export interface Deployment {
  readonly dialect: Dialect
  /** How to talk to the primaries. */
  readonly access: Access
  /** How often to look for a change that no failure has pointed to. */
  readonly pollMillis: number
  readonly makeLocate: (driver: Driver) => Effect.Effect<Locate, never, Scope.Scope>
}

export const singleServer = Effect.fnUntraced(function* (options: Options): Effect.fn.Return<Deployment, BrokerError> {
  const { endpoints, access } = yield* parseUrls([options.url])
  const locate: Locate = () => Effect.succeed(endpoints)
  return { dialect: SINGLE, access, pollMillis: Infinity, makeLocate: () => Effect.succeed(locate) }
})

/** How long a server has to answer before the next one is asked too. */
const PATIENCE_MILLIS = 250

/** Asks one server after another, and returns the first answer. If all fail, so does this, with one of their errors. */
export const firstAnswer = <A>(
  endpoints: ReadonlyArray<Endpoint>,
  ask: (endpoint: Endpoint) => Effect.Effect<A, BrokerError>
): Effect.Effect<A, BrokerError> =>
  Effect.raceAll(
    endpoints.map((endpoint, index) => (index ? Effect.delay(ask(endpoint), index * PATIENCE_MILLIS) : ask(endpoint)))
  )

/**
 * Asks one server about the layout, within the timeout. `question` gets the options for a client of the driver, whose
 * sockets end with the question, however that ends.
 */
export const askServer = <A>(
  driver: Driver,
  endpoint: Endpoint,
  access: Access,
  question: (options: ReturnType<Driver["optionsFor"]>) => Promise<A>
): Effect.Effect<A, BrokerError> => {
  const failure = (cause: unknown) => unavailable(describeAt(endpoint, access, cause))
  return Effect.acquireUseRelease(
    Effect.sync(() => new AbortController()),
    ({ signal }) =>
      Effect.timeoutOrElse(
        Effect.tryPromise({ try: () => question(driver.optionsFor(endpoint, access, signal)), catch: failure }),
        { duration: driver.timeoutMillis, orElse: () => failure(`no answer came within ${driver.timeoutMillis} ms`) }
      ),
    (ended) => Effect.sync(() => ended.abort())
  )
}
