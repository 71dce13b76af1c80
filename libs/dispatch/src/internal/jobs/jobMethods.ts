// Makes the methods `Job.start`, `Job.follow` and `Job.cancel` of each job in a contract.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { AccessCheck } from "#jobs"
import { errors, followParams, type JobAction, jobMethodName, jobParams, NULL_RESULT, startParams } from "#rpc"
import type { Limits } from "../../limits.ts"
import type { Connection } from "../Connection.ts"
import { keyedMethods } from "../keyedMethods.ts"
import type { Method, Work } from "../Method.ts"
import { throughMiddleware } from "../middleware/middleware.ts"
import { networkOf } from "../network.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { withJobErrors } from "./failures.ts"
import { Follow } from "./Follow.ts"
import { Follows } from "./Follows.ts"
import { type ServedJob, serveJobs } from "./ServedJob.ts"

/** Throws if the route cannot serve the contract's jobs. */
export const jobMethods = (route: RouteConfig, rules: object): Array<Method> =>
  serveJobs(route, rules).flatMap((served) => methodsOf(served, route.limits))

// Later requests wait for a start or a cancel. So a client can send a follow without waiting for its start's reply.
const methodsOf = (served: ServedJob, limits: Limits): Array<Method> => {
  const { job, host } = served
  const method = keyedMethods<{ readonly key: string }, ServedJob>(limits, () => served)
  const nameOf = (action: JobAction): string => jobMethodName(job.name, action)

  /** Runs a start or a cancel inside the route's middleware. `act` is given the check that runs the route's rule. */
  const startOrCancel = (
    connection: Connection,
    { action, key, input }: { action: JobAction; key: string; input?: unknown },
    act: (check: AccessCheck<unknown, unknown>) => Work
  ): Work =>
    throughMiddleware(connection, { kind: "job", method: nameOf(action), key, input }, () => {
      const work = act((started) => served.authorize(connection, action, key, started))
      return Effect.as(withJobErrors(host, work), NULL_RESULT)
    })

  const start = method(nameOf("start"), startParams, ({ key, input: json = {} }, connection) => {
    const decoded = job.input.decode(json)
    if (decoded._tag === "Failure") return Exit.fail(errors.invalidParam("input", decoded.failure))
    const input = decoded.success
    return startOrCancel(connection, { action: "start", key, input }, (check) =>
      host.start(key, input, starterOf(connection), check)
    )
  })

  const follow = method(
    nameOf("follow"),
    followParams,
    ({ key, after = 0, confirm = false }, connection, _, request) => {
      const opened = new Follow(connection, served, key)
      return connection.stateOf(Follows).hold(opened, limits, opened.run(after, confirm, request))
    }
  )

  const cancel = method(nameOf("cancel"), jobParams, ({ key }, connection) =>
    startOrCancel(connection, { action: "cancel", key }, (check) => host.cancel(key, check))
  )

  const asStream = { concurrent: true, mustBeAlone: true, isStream: true, encodeResult: () => NULL_RESULT }
  return [start, { ...follow, ...asStream, abortReply: errors.followInterrupted }, cancel]
}

/** An anonymous client's jobs count against its network. Clients without an address share one count. */
const starterOf = ({ auth, context }: Connection) => {
  const { remoteAddress } = context as { readonly remoteAddress?: string }
  return { userId: auth?.identity?.id, address: remoteAddress === undefined ? "" : networkOf(remoteAddress) }
}
