// The client's jobs against the real server, in memory and over sockets.
import { Effect, Layer, Logger, ManagedRuntime, Queue, Schema, Stream } from "effect"
import { describe, expect, it, onTestFinished } from "vitest"
import { Contract, Job } from "weft"
import { ActorStore } from "weft/actors"
import { type JobState, PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Route, Server } from "weft/server"
import { TestClient, TestServer } from "weft/testing"
import { transports } from "../../../test/support/transports.ts"

class TooLong extends Schema.TaggedError<TooLong>()("TooLong", { most: Schema.Int }) {}
const Write = Job.make("Write", { input: Schema.Int, item: Schema.String, result: Schema.Date, error: TooLong })
const App = Contract.make("app", { jobs: [Write] })
const route = Route.contract("/", App, {
  http: true,
  authenticate: ({ token }) => Effect.succeed({ id: token, user: {} }),
  jobs: { Write: "starter" }
})
const asText = { initial: "", fold: (text: string, word: string) => text + word }
const date = new Date(0)

/** A job emits as many dots as its input says, and then whatever the test says, until that is a word for an end. */
const makeWriter = () => {
  const words = Effect.runSync(Queue.unbounded<string>())
  const jobs = Jobs.layer(Write, {
    maxRunningPerUser: 1,
    maxItems: 200_000,
    run: Effect.fnUntraced(function* (dots, job) {
      for (let count = 0; count < dots; count++) yield* job.emit(".")
      for (;;) {
        const word = yield* Queue.take(words)
        if (word === "DONE") return date
        if (word === "FAIL") return yield* new TooLong({ most: 3 })
        yield* word === "DIE" ? Effect.die("secret") : job.emit(word)
      }
    })
  })
  const layer = Layer.provideMerge(jobs, [Hub.layerMemory, ActorStore.layerMemory])
  return { layer, say: (...all: Array<string>) => void Queue.offerAllUnsafe(words, all) }
}

const setUp = async () => {
  const { layer, say } = makeWriter()
  const server = await TestServer.start(App, route, { layer: Layer.provide(layer, Logger.layer([])) })
  onTestFinished(server.stop)
  const client = server.connect({ token: "ann" })
  return { server, say, client, job: client.job(Write, "k") }
}

const reaches = <Value>(store: PromiseClient.JobStore<typeof Write, Value>, state: object) =>
  expect.poll(store.get, { timeout: 20_000, interval: 10 }).toMatchObject(state)

describe("a store", () => {
  it("shows a job from before its start to its result, and then ends", async () => {
    const { job, say } = await setUp()
    const store = job.watch(asText)
    expect(store.get()).toEqual({ status: "loading", value: "" })
    await reaches(store, { status: "not started" })
    await job.start(0)
    expect(store.get()).toEqual({ status: "running", value: "" })
    say("a", "b", "DONE")
    const states = await Array.fromAsync(store)
    expect(states.at(-1)).toEqual({ status: "done", value: "ab", result: date })
  })

  it("picks up a job that another tab starts, even one without items, and sees its cancel", async () => {
    const { job, server } = await setUp()
    const store = job.watch()
    await reaches(store, { status: "not started" })
    const other = server.connect({ token: "ann" }).job(Write, "k")
    await other.start(0)
    await reaches(store, { status: "running", value: [] })
    await other.cancel()
    await reaches(store, { status: "cancelled" })
  })

  it.for([
    ["FAIL", new TooLong({ most: 3 })],
    ["DIE", expect.objectContaining({ _tag: "ServerDefect", ref: expect.any(String) })]
  ] as const)("keeps its items beside the error, after %s", async ([word, error]) => {
    const { job, say } = await setUp()
    say("a", word)
    await job.start(1)
    expect((await Array.fromAsync(job.watch())).at(-1)).toEqual({ status: "failed", value: [".", "a"], error })
  })

  it("fails when access is refused or revoked, or the client is closed", async () => {
    const { job, server, client } = await setUp()
    await job.start(1)
    const forbidden = { status: "failed", error: { _tag: "RequestRefused", reason: "forbidden" } }
    await reaches(server.connect({ token: "bob" }).job(Write, "k").watch(), forbidden)
    const store = job.watch(asText)
    await reaches(store, { value: "." })
    await server.run(Hub.revoke(Write, "k"))
    await reaches(store, forbidden)
    const waiting = client.job(Write, "absent").watch()
    await reaches(waiting, { status: "not started" })
    client.close()
    for (const store of [waiting, job.watch()]) await reaches(store, { error: { _tag: "ClientStopped" } })
  })

  it("fails if its fold throws", async () => {
    const { job } = await setUp()
    await job.start(1)
    const store = job.watch({ initial: 0, fold: (_, word): number => JSON.parse(word) })
    await reaches(store, { status: "failed", error: { message: expect.stringContaining("The fold threw") } })
  })

  it("stops when it is closed or aborted, and leaves the job running", async () => {
    const { job, say } = await setUp()
    await job.start(0)
    const [closed, aborted] = [job.watch(), job.watch({ signal: AbortSignal.abort() })]
    const states = Array.fromAsync(closed)
    closed.close()
    say("a", "DONE")
    await reaches(job.watch(), { status: "done" })
    expect([...(await states), closed.get(), aborted.get()]).toEqual(Array(3).fill({ status: "loading", value: [] }))
  })
})

it("refuses a start at once, with the reason", async () => {
  const { job, client } = await setUp()
  await expect(job.start(0.5)).rejects.toMatchObject({ reason: "invalid input" })
  await expect(job.cancel()).rejects.toMatchObject({ reason: "not found" })
  await expect(Array.fromAsync(job.follow())).rejects.toMatchObject({ reason: "not found" })
  await job.start(0)
  await job.start(0)
  await expect(job.start(1)).rejects.toMatchObject({ reason: "invalid input" })
  await expect(client.job(Write, "second").start(0)).rejects.toMatchObject({
    reason: "over limit",
    limit: "maxRunningPerUser",
    message: expect.stringContaining("too many Write jobs")
  })
})

it("gives a slow reader each item once, although the link is cut while items wait unread", async () => {
  const { job, client, say } = await setUp()
  say("DONE")
  await job.start(100)
  const seen: Array<number | string> = []
  for await (const update of job.follow()) {
    if (seen.push(update._tag === "Item" ? update.offset : update.end.status) % 45 > 0) continue
    await client.drop()
    await client.restore()
    // Another follower, which starts after the cut, gives this one time to ask again.
    await Array.fromAsync(job.follow())
  }
  expect(seen).toEqual([...Array.from({ length: 100 }, (_, index) => index + 1), "done"])
})

it("starts, follows and cancels for a user, from server code", async () => {
  const { server } = await setUp()
  const jobOf = (id: string) => server.clientFor(route, { id, user: {} }).job(Write, "k")
  await jobOf("ann").start(0)
  await expect(jobOf("bob").cancel()).rejects.toMatchObject({ reason: "forbidden" })
  await jobOf("ann").cancel()
  const expected = [{ _tag: "End", end: { status: "cancelled" } }]
  expect(await Array.fromAsync(jobOf("ann").follow())).toEqual(expected)
  const inEffect = Server.clientFor(route, { id: "ann", user: {} }).job(Write, "k")
  expect(await server.run(Stream.runCollect(inEffect.follow()))).toEqual(expected)
})

it("gives an Effect client the same job as Streams", async () => {
  const { layer, say } = makeWriter()
  const program = Effect.gen(function* () {
    const job = (yield* TestClient.make(App, route, { token: "ann" })).job(Write, "k")
    const store = yield* job.watch(asText)
    say("a", "DONE")
    yield* job.start(1)
    return [(yield* Stream.runCollect(store.states)).at(-1), yield* Stream.runCollect(job.follow({ after: 1 }))]
  })
  expect(await Effect.runPromise(program.pipe(Effect.scoped, Effect.provide(layer)))).toEqual([
    { status: "done", value: ".a", result: date },
    [
      { _tag: "Item", offset: 2, item: "a" },
      { _tag: "End", end: { status: "done", result: date } }
    ]
  ])
})

describe.for(transports)("over $name", ({ make }) => {
  /** The jobs outlive each server, as they do when they run on another node. */
  const serve = async () => {
    const { layer, say } = makeWriter()
    const runtime = ManagedRuntime.make(layer)
    const shared = Layer.succeedContext(await runtime.context())
    const listen = (port: number) => Server.start({ port, routes: [route], layer: shared, shutdownTimeout: 100 })
    let server = await listen(0)
    const port = server.port!
    const url = `ws://127.0.0.1:${port}/`
    const client = PromiseClient.make(App, { url, token: "ann", transport: make(), maxDelay: 20 })
    onTestFinished(async () => {
      client.close()
      await server.stop()
      await runtime.dispose()
    })
    const restart = async (meanwhile: () => void) => {
      await server.stop()
      meanwhile()
      server = await listen(port)
    }
    return { job: client.job(Write, "k"), say, restart }
  }

  it("follows through a shutdown", async () => {
    const { job, say, restart } = await serve()
    const store = job.watch(asText)
    await job.start(2)
    const updates = Array.fromAsync(job.follow())
    await reaches(store, { value: ".." })
    await restart(() => say("a"))
    await reaches(store, { status: "running", value: "..a" })
    say("b", "DONE")
    await reaches(store, { status: "done", value: "..ab" })
    expect((await updates).map((update) => update._tag === "Item" && update.item)).toEqual([".", ".", "a", "b", false])
  })

  it("replays 100,000 items in a few states", { timeout: 60_000 }, async ({ annotate }) => {
    const { job, say } = await serve()
    say("DONE")
    await job.start(100_000)
    await reaches(job.watch(asText), { status: "done" })
    const states: Array<JobState<typeof Write, string>> = []
    const store = job.watch(asText)
    store.subscribe((state) => states.push(state))
    await reaches(store, { status: "done" })
    await annotate(`${states.length} states`)
    expect(store.get().value).toHaveLength(100_000)
    expect(states.length).toBeLessThan(1000)
  })
})
