// Each case differs from a correct route with jobs by one mistake. One compiler run checks them all.
import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const correct = `
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Contract, Job } from "weft"
import type { Jobs } from "weft/jobs"
import { Route } from "weft/server"

class Quota extends Context.Service<Quota, boolean>()("Quota") {}
const Summary = Job.make("Summary", { input: Schema.String })
const Export = Job.make("Export")
const Api = Contract.merge("api", [Contract.make("a", { jobs: [Summary] }), Contract.make("b", { jobs: [Export] })])

const route = Route.contract("/", Api, {
  authenticate: ({ token }) => Effect.succeed({ id: token, user: { isAdmin: true } }),
  rateLimit: { by: (request) => (request.method === "Summary.start" ? request.input.length : undefined), perSecond: 1 },
  jobs: { Summary: { authorize: "starter", mayStart: () => Quota.useSync(Boolean) }, Export: { authorize: (_, { action, job, user, userId }) => user.isAdmin || (action === "follow" && job?.userId === userId) } }
})
export const served: Route.Route<Quota | Jobs.Hosted<"Summary"> | Jobs.Hosted<"Export">> = route
export const short = Route.contract("/", Api, { jobs: { Summary: "public", Export: "public" } })
`

const mistakes: Array<[name: string, from: string, to: string, says: string]> = [
  ["no rules", '{ jobs: { Summary: "public", Export: "public" } }', "{}", "'jobs' is missing"],
  ["a missing rule", ', Export: "public"', "", "'Export' is missing"],
  ["a misspelt rule", 'Export: "public"', 'Export: "owner"', '"owner"'],
  ["an unknown action", 'action === "follow"', 'action === "watch"', '"watch"'],
  ["a job that may be absent", "job?.userId", "job.userId", "possibly 'undefined'"],
  ["a missing layer", ' | Jobs.Hosted<"Export">', "", 'Hosted<"Export">'],
  ["a missing service of a rule", "Route<Quota | ", "Route<", "Quota"]
]

const messages = compile([correct, ...mistakes.map(([, from, to]) => correct.replace(from, to))])

it("a route with jobs compiles without annotations", () => expect(messages[0]).toEqual([]))

it.each(mistakes.map(([name, , , says], index) => ({ name, says, index })))(
  "on a route with jobs, $name fails to compile, with one message",
  ({ says, index }) => {
    expect(messages[index + 1]).toEqual([expect.stringContaining(says)])
  }
)
