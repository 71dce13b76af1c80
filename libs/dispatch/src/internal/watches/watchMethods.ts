// The methods of views: watch and unwatch. A watch checks the route's rules, joins the feed of the viewer's audience,
// and answers with the value. From then on its `Watch` sends patches.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { viewCodec } from "#contract"
import { errors, MethodName, NULL_RESULT, type Outcome, type ViewAddress, watchParams } from "#rpc"
import type { ServedActor } from "../actors/ServedActor.ts"
import { checkKey } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import type { Method, Work } from "../Method.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { Feeds } from "./Feeds.ts"
import { narrowingsOf, type ServedView } from "./ServedView.ts"
import { Watches } from "./Watches.ts"

type Params = ViewAddress & { readonly after?: { readonly tag?: string } }

/** Throws if the route's rules do not match the contract's views. */
export const watchMethods = (route: RouteConfig, actors: ReadonlyArray<ServedActor>): Array<Method> => {
  const { limits } = route
  const views = new Map(actors.map((served) => [served.host.name, serveViews(route, served)]))
  if (actors.every(({ exposed }) => exposed.views.length === 0)) return []

  /** Makes a method that decodes its params, and checks their view and key, before it calls `start`. */
  const method = (name: string, start: (params: Params, connection: Connection, feeds: Feeds) => Work): Method => ({
    name,
    bypassesCalls: true,
    start(json, connection) {
      const decoded = watchParams.decode(json)
      if (decoded._tag === "Failure") return Exit.fail(errors.invalidInput(decoded.failure))
      const params = decoded.success
      const feeds = views.get(params.actor)?.get(params.view)
      if (feeds === undefined) return Exit.fail(errors.notFound("view", `${params.actor}.${params.view}`))
      const keyError = checkKey(params.key, limits)
      return keyError === undefined ? start(params, connection, feeds) : Exit.fail(keyError)
    }
  })

  const open = method(MethodName.watch, (params, connection, feeds) => {
    const watches = connection.stateOf(Watches)
    watches.find(params)?.close()
    if (watches.size >= limits.maxSubscriptions) return Exit.fail(errors.overLimit(limits, "maxSubscriptions"))
    const watch = watches.open(connection, feeds, params.key)
    return Effect.flatMap(watch.authorize(), () => Effect.as(watch.catchUp(), () => watch.result(params.after?.tag)))
  })

  return [
    {
      ...open,
      mustBeAlone: true,
      // The feed has checked the size of the value, and an answer that it has counted as sent must not be dropped.
      allowsLargeResult: true,
      // The value is read only as the reply is written, so that no commit can come between the two.
      encodeResult: (result) => (result as () => Outcome)(),
      afterReply(connection, succeeded) {
        const watches = connection.stateOf(Watches)
        if (succeeded) watches.opening?.start()
        else watches.opening?.close()
        watches.opening = undefined
      }
    },
    method(MethodName.unwatch, (params, connection) => {
      connection.stateOf(Watches).find(params)?.close()
      return Exit.succeed(NULL_RESULT)
    })
  ]
}

const serveViews = (route: RouteConfig, { exposed, host, rule }: ServedActor): Map<string, Feeds> => {
  const narrowings = narrowingsOf(route, host.name, exposed.views, rule)
  // No later request can overtake a watch that is retried, so unlike a message it may be told to try again.
  const onTimeout = (connection: Connection): Work => {
    connection.log("Warn", "An actor's rule passed ruleTimeout, so a watcher was told to try again.")
    return Exit.fail(errors.ruleTooSlow)
  }
  const serve = (name: string): ServedView => ({
    route,
    host,
    name,
    codec: viewCodec(exposed.actor, name),
    rule: { ...rule, onTimeout },
    narrowing: narrowings.get(name),
    log: (level, problem, cause) => route.log(level, `The view ${host.name}.${name} ${problem}`, undefined, cause)
  })
  return new Map(exposed.views.map((name) => [name, new Feeds(serve(name))]))
}
