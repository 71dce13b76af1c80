// Builds the routes of `weft serve` and starts its server, on any hub.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { Contract } from "weft"
import type { Hub } from "weft/hub"
import { type ListenFailed, Route, Server, UpgradeRefused } from "weft/server"
import { respond, type HttpContext } from "./http.ts"
import { FOREIGN_HOST, isLoopbackHeader } from "./loopback.ts"
import { MAX_KEY_BYTES } from "./publish.ts"
import type { Settings } from "./settings.ts"
import { mayRead } from "./signIn.ts"

export const listen = Effect.fnUntraced(function* (
  settings: Settings
): Effect.fn.Return<Server.Server["Service"], ListenFailed, Hub.Hub | Scope.Scope> {
  const { host, port, tls, origins, topic, authenticate, loopbackOnly } = settings
  const handshake: Route.Hook<void, never> = (request) =>
    loopbackOnly && !isLoopbackHeader(request.host)
      ? Effect.fail(new UpgradeRefused({ status: 403, body: `${FOREIGN_HOST}\n` }))
      : Effect.void

  const contract = Contract.make("weft-serve", { topics: [topic] })
  const shared = { handshake, discover: true, maxKeyBytes: MAX_KEY_BYTES }
  const events: Route.Route<Hub.Hub> =
    authenticate === undefined
      ? Route.contract("/", contract, { ...shared, topics: { events: "public" } })
      : Route.contract("/", contract, {
          ...shared,
          authenticate,
          topics: {
            events: {
              authorize: (key, { user }) => mayRead(user, key),
              presence: (value, { user }) => user.presence ?? value
            }
          }
        })
  const echo = Route.raw("/echo", {
    handshake,
    handler: (connection) => Stream.runForEach(connection.messages, connection.send)
  })
  const routes = settings.echo ? [events, echo] : [events]

  // This is created before the server so that it closes after the server. A publish can then finish during the drain.
  const fork = yield* FiberSet.makeRuntime<Hub.Hub>()
  const httpContext = yield* Deferred.make<HttpContext>()
  const server = yield* Server.make({
    host,
    port,
    tls,
    origins,
    routes,
    // http.ts serves the health checks and metrics, because the built-in ones would skip the check of the Host header.
    operations: "manual",
    http: (request, response) =>
      void fork(Effect.flatMap(Deferred.await(httpContext), (ready) => respond(ready, request, response)))
  })
  yield* Deferred.succeed(httpContext, { ...settings, server, socketPaths: routes.map(({ path }) => path) })
  return server
})
