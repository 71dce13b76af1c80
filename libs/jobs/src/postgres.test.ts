import { Effect, Latch, Layer, Schema, Stream } from "effect"
import { expect, it } from "vitest"
import { Job } from "weft"
import { ActorStore, StoreError } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { findJobHost } from "#jobs"
import { keys, SOON, startLayer } from "../../../test/support/clusterNode.ts"
import { freePort, sharedPostgres } from "../../../test/support/postgres.ts"

const postgres = sharedPostgres()
const Signed = Job.make("Signed", { item: Schema.String, result: Schema.Int })

type Options = Omit<Jobs.Definition<typeof Signed>, "run">

/** Nodes whose jobs emit the node's name at once, and again as each gate opens. */
const makeNodes = () => {
  const gates = [Latch.makeUnsafe(), Latch.makeUnsafe()]
  const interrupted: Array<string> = []
  const start = async (name: string, store: Layer.Layer<ActorStore.ActorStore, unknown>, options: Options) => {
    const jobs = Jobs.layer(Signed, {
      ...options,
      run: (_, job) =>
        Effect.forEach([Effect.void, ...gates.map((gate) => gate.await)].slice(job.emitted.length), (wait) =>
          Effect.andThen(wait, job.emit(name))
        ).pipe(
          Effect.as(job.attempt),
          Effect.onInterrupt(() => Effect.sync(() => interrupted.push(`${name} ${job.key}`)))
        )
    })
    const node = await startLayer(Layer.provide(jobs, [Hub.layerMemory, store]))
    const run = Effect.runPromiseWith(node.context)
    const { actors } = findJobHost(node.context, "Signed")!
    const read = async (key: string, count = Infinity) => {
      const updates = await run(Stream.runCollect(Stream.take(Jobs.follow(Signed, key), count)))
      return updates.map((update) => (update._tag === "Item" ? update.item : update.end))
    }
    /** Lets the node commit nothing more. To the other nodes, that is a crash. */
    const crash = () => {
      const commit = () => Effect.fail(new StoreError({ reason: "unavailable", message: "Cut off." }))
      Object.assign(actors.environment.store, { commit })
    }
    return { ...node, run, read, crash, owned: () => keys.filter((key) => actors.owns(key)) }
  }
  return { gates, interrupted, start }
}

it.for([false, true])(
  "without a cluster, other nodes recover a crashed node's job (resumable: %s)",
  async (resumable, context) => {
    const url = await (await postgres(context)).database()
    const { gates, start } = makeNodes()
    const startNode = (name: string) =>
      start(name, ActorStore.layerPostgres({ url, timeout: "30 seconds" }), { resumable, lease: "2 seconds" })
    const a = await startNode("a")
    await a.run(Jobs.start(Signed, "k", undefined))
    expect(await a.read("k", 1)).toEqual(["a"])
    a.crash()
    for (const gate of gates) gate.openUnsafe()
    const others = [await startNode("b"), await startNode("c")]
    const [seen, again] = await Promise.all(others.map((node) => node.read("k")))
    expect(again).toEqual(seen)
    if (!resumable) return expect(seen).toEqual(["a", { status: "interrupted" }])
    expect(seen).toEqual(["a", expect.stringMatching(/b|c/), seen[1], { status: "done", result: 2 }])
  }
)

it("in a cluster, a job outlasts a move, is cancelled from another node, and resumes when its node leaves", async (context) => {
  const url = await (await postgres(context)).database()
  const { gates, interrupted, start } = makeNodes()
  const startNode = async (name: string) =>
    start(name, ActorCluster.layer({ url, port: await freePort(), timeout: "30 seconds" }), { resumable: true })

  const a = await startNode("a")
  await a.run(Effect.forEach(keys, (key) => Jobs.start(Signed, key, undefined), { concurrency: "unbounded" }))
  const b = await startNode("b")
  await expect.poll(() => b.owned().length, SOON).toBeGreaterThan(1)
  const [moved, cancelled] = b.owned()

  const followed = b.read(moved)
  gates[0].openUnsafe()
  for (const key of [moved, cancelled]) expect(await b.read(key, 2)).toEqual(["a", "a"])
  await b.run(Jobs.cancel(Signed, cancelled))
  await expect.poll(() => interrupted, SOON).toEqual([`a ${cancelled}`])
  expect(await a.read(cancelled)).toEqual(["a", "a", { status: "cancelled" }])

  await a.stop()
  gates[1].openUnsafe()
  const whole = ["a", "a", "b", { status: "done", result: 2 }]
  expect(await followed).toEqual(whole)
  const others = keys.filter((key) => key !== cancelled)
  expect(await Promise.all(others.map((key) => b.read(key)))).toEqual(others.map(() => whole))
})
