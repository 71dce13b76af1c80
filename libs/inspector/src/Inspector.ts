// The inspector: a route that serves a page, and the contract from which that page reads what the server is doing.
import { randomUUID } from "node:crypto"
import { hostname } from "node:os"
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as RcRef from "effect/RcRef"
import type * as Redacted from "effect/Redacted"
import { Route, Server } from "weft/server"
import { CurrentMeter, RateLimitedLog } from "#runtime"
import { EndpointKey, inspectServer } from "#server"
import { listStored, listTypesAndAwake, makeOpenActor, stuckActors } from "./internal/actors.ts"
import { listConnections, listUsers } from "./internal/connections.ts"
import { contract, InspectionFailed } from "./internal/contract.ts"
import { countLetters, drop, pageOfLetters, retry } from "./internal/deadLetters.ts"
import { listJobs, withJobActors } from "./internal/jobs.ts"
import { startSampler } from "./internal/Sampler.ts"
import { servePage } from "./internal/servePage.ts"
import { makeTokenCheck } from "./internal/token.ts"
import { listTopics, tailKey } from "./internal/topics.ts"

/** Who may open the inspector, and what they may do. */
export interface Options {
  /** At least 32 characters. Whoever has it sees every user, event and state, whatever the routes' rules say. */
  readonly token: string | Redacted.Redacted
  /** Lets the token's holder retry and drop dead letters. Default false. */
  readonly allowChanges?: boolean | undefined
  /** What the page calls this node. Default the machine's name and the server's port. */
  readonly node?: string | undefined
}

export { contract }

/** The id under which an inspector is signed in, and appears in logs. */
const IDENTITY = { id: "weft:inspector", user: null }

/** A page makes three requests a second. These limits leave room for that, and keep a script from loading the server. */
const LIMITS = { maxRequestsPerSecond: 20, maxRequestBurst: 100, maxPendingCalls: 32 }

const READ_ONLY = "This inspector is read-only. To change anything, give Inspector.route allowChanges: true."

/**
 * Creates a route that serves the inspector's page at `path`, and its data over a WebSocket to the same path. Put it in
 * the `routes` of the server that it is to show. Throws on an invalid option.
 */
export const route = (path: string, options: Options): Route.Route => {
  const { allowChanges: allowsChanges = false } = options
  if (typeof allowsChanges !== "boolean") throw new TypeError("The inspector's allowChanges must be true or false.")
  const mayChange = allowsChanges ? Effect.void : Effect.fail(new InspectionFailed({ message: READ_ONLY }))
  const isToken = makeTokenCheck(options.token)

  const start = Effect.gen(function* () {
    const service = yield* Effect.serviceOption(Server.Server)
    if (service._tag === "None") return yield* Effect.die(new TypeError("Put the inspector in the routes of a Server."))
    const server = inspectServer(service.value)
    const context = withJobActors(server.context)
    const sampler = yield* RcRef.make({ acquire: startSampler(server) })
    const node = { id: randomUUID(), pid: process.pid, startedAt: yield* Clock.currentTimeMillis, allowsChanges }

    const data = Route.contract(path, contract, {
      ...LIMITS,
      authenticate: ({ token }) => (isToken(token) ? IDENTITY : undefined),
      // This runs after sign-in, so only the token's holder can make the server count.
      onConnect: () => RcRef.get(sampler),
      calls: {
        Overview: Effect.fnUntraced(function* ({ after = -1 }) {
          const { samples, methods } = yield* RcRef.get(sampler)
          const { port } = service.value
          return {
            node: { ...node, name: options.node ?? (port === 0 ? hostname() : `${hostname()}:${port}`) },
            now: yield* Clock.currentTimeMillis,
            samples: samples.filter(({ at }) => at > after),
            methods,
            ...stuckActors(context),
            deadLetters: countLetters(context)
          }
        }),
        Users: (input) => listUsers(server, input),
        Connections: (input) => listConnections(server, input),
        Topics: (input) => Effect.flatMap(RcRef.get(sampler), ({ keyRates }) => listTopics(server, keyRates, input)),
        Tail: (input) => tailKey(server, input),
        Actors: (input) => Effect.sync(() => listTypesAndAwake(context, input)),
        StoredActors: (input) => listStored(context, input),
        Actor: makeOpenActor(context),
        Jobs: () => Effect.map(Clock.currentTimeMillis, (now) => listJobs(context, now)),
        DeadLetters: (input) => pageOfLetters(context, input),
        RetryDeadLetter: (input) => Effect.andThen(mayChange, retry(context, input)),
        DropDeadLetter: (input) => Effect.andThen(mayChange, drop(context, input))
      }
    })

    const log = new RateLimitedLog(context)
    const page = servePage((error) => {
      log.write("failures of the inspector's page", "Error", "The inspector's page did not load.", {}, Cause.die(error))
    })
    return { ...(yield* Effect.provideService(data[EndpointKey], CurrentMeter, undefined)), page }
  })

  return { path, [EndpointKey]: start }
}
