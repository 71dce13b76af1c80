// What the inspector can see of a server: its contracts, its connections and its counters.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Contract } from "weft"
import { Meter } from "#runtime"
import { LiveConnection } from "#socket"
import { ContractKey } from "../route/Endpoint.ts"
import type { Acceptor } from "./Acceptor.ts"
import { framedMetricsOf } from "./metrics.ts"
import type { SupervisedClient } from "./SupervisedClient.ts"

/** Each `Server` service's acceptor. It is not a member of the service, so that it stays out of the public API. */
export const acceptors = new WeakMap<object, Acceptor>()

/** One open connection. */
export interface InspectedConnection {
  readonly id: string
  /** The path of its route, as declared. */
  readonly route: string
  readonly transport: "websocket" | "http" | "framed"
  readonly userId: string | undefined
  readonly address: string | undefined
  /** The memory that waits for the client to read, or to finish its message. */
  readonly bufferedBytes: number
}

/** A server and the framed servers of its routes, without the inspector's own route. */
export interface InspectedServer {
  readonly context: Context.Context<never>
  contracts(): Array<Contract.Any>
  countConnections(): number
  connections(): Iterable<InspectedConnection>
  /** Returns the meters of all traffic. A server that keeps no metrics counts only until the scope closes. */
  readonly meters: Effect.Effect<ReadonlyArray<Meter>, never, Scope.Scope>
}

/** The meter that a server without metrics counts in for now, and how many inspectors read it. */
const borrowedMeters = new WeakMap<Acceptor, { readonly meter: Meter; readers: number }>()

/** Takes a `Server` service. */
export const inspectServer = (server: object): InspectedServer => {
  const main = acceptors.get(server)!
  const framed = () => main.routes.map(framedMetricsOf)
  const all = (): Array<Acceptor> => [main, ...framed().flatMap((each) => [...each.acceptors])]
  return {
    context: main.context,
    contracts: () => main.routes.flatMap((route) => (route as { [ContractKey]?: Contract.Any })[ContractKey] ?? []),
    countConnections() {
      let count = 0
      for (const { clients } of all()) for (const client of clients) if (isListed(client)) count++
      return count
    },
    *connections() {
      for (const acceptor of all()) {
        for (const client of acceptor.clients) if (isListed(client)) yield describe(client, acceptor !== main)
      }
    },
    meters: Effect.map(meterOf(main), (meter) => [meter, ...framed().map((each) => each.meter)])
  }
}

const isListed = ({ connection, endpoint }: SupervisedClient): boolean =>
  endpoint !== undefined && endpoint.page === undefined && connection?.state === "open"

const describe = ({ connection, endpoint, session }: SupervisedClient, isFramed: boolean): InspectedConnection => {
  const socket = connection instanceof LiveConnection ? connection : undefined
  return {
    id: connection!.id,
    route: endpoint!.path,
    transport: isFramed ? "framed" : socket === undefined ? "http" : "websocket",
    userId: session?.client?.userId,
    address: session?.client?.remoteAddress ?? socket?.remoteAddress,
    bufferedBytes: connection!.stuckBytes ?? 0
  }
}

const meterOf = (acceptor: Acceptor): Effect.Effect<Meter, never, Scope.Scope> => {
  if (acceptor.meter !== undefined) return Effect.succeed(acceptor.meter)
  const borrow = Effect.sync(() => {
    const borrowed = borrowedMeters.get(acceptor) ?? { meter: new Meter(), readers: 0 }
    borrowedMeters.set(acceptor, borrowed)
    if (borrowed.readers++ === 0) setMeter(acceptor, borrowed.meter)
    return borrowed
  })
  const borrowed = Effect.acquireRelease(borrow, (held) =>
    Effect.sync(() => {
      if (--held.readers > 0) return
      borrowedMeters.delete(acceptor)
      setMeter(acceptor, undefined)
    })
  )
  return Effect.map(borrowed, ({ meter }) => meter)
}

/** The connections of a route share its settings, so this reaches those that are open. */
const setMeter = ({ router }: Acceptor, meter: Meter | undefined): void => {
  for (const endpoint of router.endpoints) {
    if (endpoint.page !== undefined) continue
    Object.assign(endpoint.settings, { meter })
    endpoint.setMeter?.(meter)
  }
}
