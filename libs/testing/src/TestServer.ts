// Serves a route in memory to any number of clients, for tests that are written with promises.
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type { Contract } from "weft"
import { PromiseClient } from "weft/client"
import { type Route, Server } from "weft/server"
import { asyncDisposes } from "#runtime"
import { localTransports } from "#server"
import { TestNetwork } from "./internal/TestNetwork.ts"
import type { Options } from "./TestClient.ts"

/** The real promise client, on a network that the test controls. */
export interface Client<C extends Contract.Any> extends PromiseClient.PromiseClient<C> {
  /** Cuts the connection, and loses the messages in transit. Reconnecting fails until `restore`. */
  readonly drop: () => Promise<void>
  /** Brings the network back. A client that is waiting to reconnect tries now, and this waits for that attempt. */
  readonly restore: () => Promise<void>
}

/** A route that is being served. `R` is what its `layer` provides. `await using` stops it. */
export interface TestServer<C extends Contract.Any, R = never>
  extends Pick<Server.Started<R>, "run" | "clientFor">, AsyncDisposable {
  /** Returns a new client at once. Its calls wait for the connection. Throws if `path` is not the route's. */
  readonly connect: (options?: Options) => Client<C>
  /** Closes the clients, and then stops the route and its services. */
  readonly stop: () => Promise<void>
}

/** `layer` is what the route needs, such as `Hub.layerMemory`. It may be left out only if the route needs nothing. */
type LayerOption<Needed, Provided> = [Needed] extends [never]
  ? [options?: { readonly layer?: Layer.Layer<Provided, unknown> | undefined }]
  : [options: { readonly layer: Layer.Layer<Provided, unknown> & NoInfer<Layer.Layer<Needed, unknown>> }]

/** Builds the layer, and serves a contract's route on it until `stop` is called. It opens no port. */
export const start = async <C extends Contract.Any, R, Provided = never>(
  contract: C,
  route: Route.Route<R>,
  ...[options]: LayerOption<Exclude<R, Server.Server>, Provided>
): Promise<TestServer<C, Provided>> => {
  // The cast is safe, because the signature has checked that the layer provides what the route needs.
  const routes = [route as Route.Route]
  const layer: Layer.Layer<Provided, unknown> | undefined = options?.layer
  const server = await Server.start({ routes, layer, manual: true, handshakeTimeout: Infinity })
  const clients: Array<PromiseClient.PromiseClient<C>> = []
  let isStopped = false

  const connect = ({ path, headers, ...settings }: Options = {}): Client<C> => {
    if (isStopped) throw new Error("The test server has stopped.")
    const peer = { path, headers, remoteAddress: "127.0.0.1" }
    const network = new TestNetwork(localTransports.get(server)!.accepting(route, peer))
    const client = PromiseClient.make(contract, { ...settings, ...network.clientOptions })
    clients.push(client)
    return Object.assign(client, {
      drop: () => Effect.runPromise(network.drop),
      restore: () => Effect.runPromise(network.restore(client.status, Effect.sync(client.reconnect)))
    })
  }
  const stop = (): Promise<void> => {
    isStopped = true
    for (const client of clients.splice(0)) client.close()
    return server.stop()
  }
  return { run: server.run, clientFor: server.clientFor, connect, stop, ...asyncDisposes(stop) }
}
