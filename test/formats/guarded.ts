// A route with what the reference server lacks: middleware, a rate limit, a timeout, `onConnect`, members with user ids,
// and jobs that fail, meet a limit or are revoked.
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Call, Contract, Job } from "weft"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { RequestDenied, Route } from "weft/server"
import { Refused } from "../reference/contract.ts"
import { Cursors } from "../support/cursors.ts"

const Task = Job.make("Task", { input: Schema.Literals(["refuse", "crash", "wait"]), error: Refused })

export const TaskLive = Jobs.layer(Task, {
  maxRunningPerUser: 1,
  run: (input) => ({ refuse: Effect.fail(new Refused()), crash: Effect.die("Crashed."), wait: Effect.never })[input]
})

const Guarded = Contract.make("guarded", {
  calls: {
    Denied: Call.make(),
    Later: Call.make(),
    Rare: Call.make(),
    Slow: Call.make({ concurrent: true }),
    Revoke: Call.make({ input: Schema.Struct({ key: Schema.String }) })
  },
  topics: [Cursors],
  jobs: [Task]
})

const refusals: Record<string, RequestDenied | undefined> = {
  Denied: new RequestDenied({ reason: "Not on this plan." }),
  Later: new RequestDenied({ reason: "Not yet.", retryAfter: "5 seconds" })
}

/** A token is a user's id. With ":demoted" after it, the user may use no job. */
export const guarded = Route.contract("/guarded", Guarded, {
  authenticate: ({ token }) => Effect.succeed({ id: token.split(":")[0], user: token }),
  pingInterval: Infinity,
  maxFollows: 1,
  callTimeouts: { Slow: "1 second" },
  onConnect: ({ userId, close }) => (userId === "banned" ? close("You are banned.") : undefined),
  rateLimit: { by: ({ method, userId }) => (method === "Rare" ? userId : undefined), perSecond: 1, burst: 1 },
  use: [({ method }, next) => (refusals[method] === undefined ? next : Effect.fail(refusals[method]))],
  calls: {
    Denied: () => Effect.void,
    Later: () => Effect.void,
    Rare: () => Effect.void,
    Slow: () => Effect.never,
    Revoke: ({ key }) => Effect.orDie(Hub.revoke(Task, key))
  },
  topics: {
    cursors: { authorize: "public", showUserId: true, presence: ({ x }, { userId }) => ({ x, name: userId }) }
  },
  jobs: { Task: { authorize: (_, { user }) => !user.endsWith(":demoted") } }
})
