// Builds the table of a route's methods. A new family of methods is added here.
import * as Exit from "effect/Exit"
import { errors, UNKNOWN_METHOD } from "#rpc"
import type { RouteOptions } from "../implementation.ts"
import { actorMethods } from "./actors/actors.ts"
import { serveActors } from "./actors/ServedActor.ts"
import { helloMethod } from "./auth/hello.ts"
import type { Verify } from "./auth/verify.ts"
import { callMethods } from "./calls/calls.ts"
import { discoverMethod } from "./calls/discover.ts"
import { resolveTimeouts } from "./calls/timeouts.ts"
import { jobMethods } from "./jobs/jobMethods.ts"
import type { FindMethod } from "./Method.ts"
import type { RouteConfig } from "./RouteConfig.ts"
import { topicMethods } from "./topics/topics.ts"
import { watchMethods } from "./watches/watchMethods.ts"

/** Throws if the route's handlers and rules do not match the contract. */
export const methodTable = (route: RouteConfig, options: RouteOptions, verify: Verify | undefined): FindMethod => {
  const hello = helloMethod(verify)
  // Later requests wait for the first hello, but not for one that renews a token.
  const renewal = { ...hello, concurrent: true }
  const calls = callMethods(route.contract, options.calls ?? {}, resolveTimeouts(route.contract, options))
  const actors = serveActors(route, options.actors ?? {})
  const methods = [
    hello,
    ...(options.discover === true ? [discoverMethod(route)] : []),
    ...calls,
    ...actorMethods(actors, route.limits),
    ...watchMethods(route, actors),
    ...jobMethods(route, options.jobs ?? {}),
    ...topicMethods(route, options.topics ?? {})
  ]
  const byName = new Map(methods.map((method) => [method.name, method]))
  return (name, connection) => {
    const method = byName.get(name)
    if (method === hello && connection.isWelcomed) return renewal
    if (method !== undefined || !connection.mustSignIn) return method
    // Only a client that has signed in may learn which methods exist, and this one may be about to. So its request
    // waits in the queue like any other, and is refused there.
    return { name: UNKNOWN_METHOD, start: () => Exit.fail(errors.notFound("method", name)) }
  }
}
