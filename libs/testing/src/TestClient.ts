// A typed client that is connected to a route in memory, for tests that need no sockets.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Contract } from "weft"
import { Client, type ClientOptions } from "weft/client"
import type { Route } from "weft/server"
import { makeChannelTransport } from "#server"
import { TestNetwork } from "./internal/TestNetwork.ts"

/** The real client, on a network that the test controls. */
export interface TestClient<C extends Contract.Any> extends Client.Client<C> {
  /**
   * Cuts the connection, and loses the messages in transit. Both sides notice at once, and reconnecting fails until
   * `restore`.
   */
  readonly drop: Effect.Effect<void>
  /**
   * Brings the network back. A client that is waiting to reconnect tries now, and this waits until that attempt ends.
   */
  readonly restore: Effect.Effect<void>
}

/** A client's settings, and the request that the route sees. */
export interface Options<Token = never> extends Omit<ClientOptions<Token>, "url" | "transport"> {
  /** Such as `"/rooms/7?lang=fr"` for the route `"/rooms/:id"`. By default the route's path, if it has no parameters. */
  readonly path?: string | undefined
  /** For a route that reads a cookie or another header. */
  readonly headers?: Readonly<Record<string, string>> | undefined
}

/** Serves a contract's route to a new client until the scope closes. Both keep time by the context's `Clock`. */
export const make = Effect.fnUntraced(function* <C extends Contract.Any, R, RToken = never>(
  contract: C,
  route: Route.Route<R>,
  options: Options<Effect.Effect<string | undefined, unknown, RToken>> = {}
): Effect.fn.Return<TestClient<C>, never, R | RToken | Scope.Scope> {
  const { path, headers } = options
  const server = yield* makeChannelTransport(route, { path, headers, handshakeTimeout: Infinity })
  yield* Effect.addFinalizer(() => server.acceptor.shutDown)
  const network = new TestNetwork((channel) =>
    server.accept(channel, { remoteAddress: "127.0.0.1", certificate: undefined })
  )
  const client = yield* Client.make(contract, { ...options, ...network.clientOptions })
  return Object.assign(client, { drop: network.drop, restore: network.restore(client.status, client.reconnect) })
})
