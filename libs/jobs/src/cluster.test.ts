import { Effect, Latch, Layer, Schema, Stream } from "effect"
import { expect, it } from "vitest"
import { Job } from "weft"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { findJobHost } from "#jobs"
import { keys, SOON, startLayer } from "../../../test/support/clusterNode.ts"
import { freePort, sharedPostgres } from "../../../test/support/postgres.ts"

const postgres = sharedPostgres()
const Signed = Job.make("Signed", { item: Schema.String, result: Schema.Int })

it("a job keeps running when its actor moves, can be cancelled from there, and resumes when its node leaves", async (context) => {
  const url = await (await postgres(context)).database()
  const gates = [Latch.makeUnsafe(), Latch.makeUnsafe()]
  const interrupted: Array<string> = []

  // A job emits its node's name at once, and again as each gate opens.
  const startNode = async (name: string) => {
    const jobs = Jobs.layer(Signed, {
      resumable: true,
      run: (_, job) =>
        Effect.forEach([Effect.void, ...gates.map((gate) => gate.await)].slice(job.emitted.length), (wait) =>
          Effect.andThen(wait, job.emit(name))
        ).pipe(
          Effect.as(job.attempt),
          Effect.onInterrupt(() => Effect.sync(() => interrupted.push(`${name} ${job.key}`)))
        )
    })
    const cluster = ActorCluster.layer({ url, port: await freePort(), timeout: "30 seconds" })
    const node = await startLayer(Layer.provide(jobs, [Hub.layerMemory, cluster]))
    const run = Effect.runPromiseWith(node.context)
    const { actors } = findJobHost(node.context, "Signed")!
    const read = async (key: string, count = Infinity) => {
      const updates = await run(Stream.runCollect(Stream.take(Jobs.follow(Signed, key), count)))
      return updates.map((update) => (update._tag === "Item" ? update.item : update.end))
    }
    return { ...node, run, read, owned: () => keys.filter((key) => actors.owns(key)) }
  }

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
