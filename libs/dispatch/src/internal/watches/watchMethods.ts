// The methods of views: watch and unwatch. A watch checks the route's rules, joins the feed of the viewer's audience,
// and answers with the value. From then on its `Watch` sends patches.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { viewCodec } from "#contract"
import { errors, MethodName, NULL_RESULT, type Outcome, type ViewAddress, watchParams } from "#rpc"
import type { ServedActor } from "../actors/ServedActor.ts"
import type { Connection } from "../Connection.ts"
import { keyedMethods } from "../keyedMethods.ts"
import { refuseForMemory } from "../memory.ts"
import type { Method, Work } from "../Method.ts"
import { throughMiddleware } from "../middleware/middleware.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { Feeds } from "./Feeds.ts"
import { narrowingsOf, type ServedView } from "./ServedView.ts"
import { Watches } from "./Watches.ts"

/** Throws if the route's rules do not match the contract's views. */
export const watchMethods = (route: RouteConfig, actors: ReadonlyArray<ServedActor>): Array<Method> => {
  const { limits } = route
  const views = new Map(actors.map((served) => [served.host.name, serveViews(route, served)]))
  if (actors.every(({ exposed }) => exposed.views.length === 0)) return []

  const method = keyedMethods<ViewAddress, Feeds>(
    limits,
    ({ actor, view }) => views.get(actor)?.get(view) ?? errors.notFound("view", `${actor}.${view}`)
  )

  const open = method(MethodName.watch, watchParams, (params, connection, feeds) => {
    const watches = connection.stateOf(Watches)
    watches.find(params)?.close()
    if (watches.count >= limits.maxSubscriptions) return Exit.fail(errors.overLimit(limits, "maxSubscriptions"))
    if (!watches.hasMemory) return Exit.fail(refuseForMemory(connection, "watches"))
    const watch = watches.open(connection, feeds, params.key, params.mode)
    // The size of the value is known only once it has been read, so the budget is asked again then.
    const result = (): Outcome => {
      const outcome = watch.result(params.after?.tag)
      return typeof outcome !== "string" || watches.hasMemory ? outcome : refuseForMemory(connection, "watches")
    }
    return throughMiddleware(connection, watch.description, () =>
      Effect.flatMap(watch.authorize(), () => Effect.as(watch.catchUp(), result))
    )
  })

  return [
    {
      ...open,
      mustBeAlone: true,
      canAnswerOnce: true,
      // The feed has checked the size of the value, and an answer that it has counted as sent must not be dropped.
      allowsLargeResult: true,
      // The value is read only as the reply is written, so that no commit can come between the two.
      encodeResult: (result) => (result as () => Outcome)(),
      afterReply(connection, succeeded) {
        const watches = connection.stateOf(Watches)
        if (succeeded && !connection.answersOnce) watches.opening?.start()
        else watches.opening?.close()
        watches.opening = undefined
      }
    },
    method(MethodName.unwatch, watchParams, (params, connection) => {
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
