// A job's follow is the stream call that most often outlasts the token of its POST.
import { expect, it } from "@effect/vitest"
import { Effect, Layer, Schema, Stream } from "effect"
import { Contract, Job } from "weft"
import { ActorStore } from "weft/actors"
import { Client, HttpTransport } from "weft/client"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Route } from "weft/server"
import { startServer } from "../../../../../test/support/server.ts"

const Count = Job.make("Count", { input: Schema.Null, item: Schema.Int })
const App = Contract.make("app", { jobs: [Count] })

it.live("follows a job over HTTP past the expiry of its token, with each item once", () => {
  const isRenewed = Promise.withResolvers<void>()
  const run = async function* () {
    yield* [1, 2]
    await isRenewed.promise
    yield* [3, 4]
  }
  // The token of the first follow is cut short.
  let follows = 0
  const transport = HttpTransport.make({
    fetch: (url, init) => {
      const isFollow = (init.body as string).includes("Count.follow")
      if (isFollow && ++follows > 1) isRenewed.resolve()
      if (isFollow && follows === 1) (init.headers as Headers).set("authorization", "Bearer 500")
      return fetch(url, init)
    }
  })
  const route = Route.contract("/", App, {
    http: true,
    authenticate: ({ token }: { token: string }) => ({ id: "ada", user: {}, expiresAt: Date.now() + Number(token) }),
    jobs: { Count: "starter" }
  })
  return Effect.gen(function* () {
    const url = `http://127.0.0.1:${(yield* startServer({ routes: [route] })).port}/`
    const job = (yield* Client.make(App, { url, token: "600000", transport, streamCredit: 1 })).job(Count, "k")
    yield* job.start(null)
    const updates = yield* Stream.runCollect(job.follow())
    expect(updates.map((update) => (update._tag === "Item" ? update.item : update.end.status))).toEqual([
      1,
      2,
      3,
      4,
      "done"
    ])
  }).pipe(
    Effect.scoped,
    Effect.provide(Layer.provideMerge(Jobs.layer(Count, { run }), [Hub.layerMemory, ActorStore.layerMemory]))
  )
})
