import { Effect, Latch, Layer } from "effect"
import { expect, it, onTestFinished, vi } from "vitest"
import { Actors, ActorStore } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { hostsIn } from "#actors"
import { keys, SOON, startLayer } from "../../../test/support/clusterNode.ts"
import { makeNotebooks, Notebook } from "../../../test/support/notebook.ts"
import { freePort, sharedPostgres } from "../../../test/support/postgres.ts"
import { shardsRest } from "../../../test/support/shards.ts"
import { askOwner } from "./internal/routing/inspection.ts"
import { makeBatchReceiver } from "./internal/routing/BatchReceiver.ts"
import { encodeReceipt } from "./internal/routing/MessageBatch.ts"

const postgres = sharedPostgres()

it("shows a stuck actor from its owner and from another node", async (context) => {
  const url = await (await postgres(context)).database()
  const release = Latch.makeUnsafe()
  const start = async (name: string) => {
    const port = await freePort()
    const cluster = ActorCluster.layer({ url, port, lease: "40 seconds", timeout: "1 minute" })
    const notebooks = makeNotebooks(name, {}, release.await)
    const node = await startLayer(Layer.provide(notebooks.layer, [Hub.layerMemory, cluster]))
    return { ...notebooks, port, host: hostsIn(node.context)[0], run: Effect.runPromiseWith(node.context) }
  }
  const [near, owner] = await Promise.all([start("near"), start("owner")])
  onTestFinished(() => void release.openUnsafe())
  await shardsRest(url, [near.port, owner.port])
  await vi.waitFor(() => expect(keys.every((key) => near.host.owns(key) !== owner.host.owns(key))).toBe(true), SOON)
  const [key, unused] = keys.filter((each) => owner.host.owns(each))
  const write = (text: string) => Actors.ask(Notebook, key).Write({ text }, { caller: { id: "ada" } })
  const shows = (node: typeof near, inspected: string, expected: object) =>
    vi.waitFor(async () => expect(await node.run(Actors.inspect(Notebook, inspected))).toMatchObject(expected), SOON)

  await near.run(write("first"))
  const writes = [near.run(write("hold")), near.run(write("behind"))]
  const turn = { message: "Write", caller: { kind: "server", user: "ada" }, step: "handler" }
  const stuck = { status: "busy", node: `127.0.0.1:${owner.port}`, turn, state: ["first"], incomplete: undefined }
  await shows(near, key, { ...stuck, mailboxMessages: 1 })
  writes.push(owner.run(write("local")), owner.run(write("local too")))
  await shows(owner, key, { ...stuck, mailboxMessages: 2 })
  await shows(near, key, { ...stuck, mailboxMessages: 3 })
  await shows(near, unused, { status: "asleep" })
  expect([...owner.awake, ...near.awake]).toEqual([key])
  release.openUnsafe()
  await Promise.all(writes)
})

it("tells an owner that only knows batches from one that does not answer", async () => {
  const { context } = await startLayer(
    Layer.provide(makeNotebooks("old").layer, [Hub.layerMemory, ActorStore.layerMemory])
  )
  const [host] = hostsIn(context)
  const { receive } = makeBatchReceiver(new Map([["Notebook", host]]))
  const old = askOwner("Notebook", "k", (question) => Effect.map(receive(question), encodeReceipt))
  expect(await Effect.runPromise(old)).toBe("owner outdated")
  expect(host.awakeCount).toBe(0)
  expect(await Effect.runPromise(askOwner("Notebook", "k", () => Effect.fail("lost")))).toBe("owner unreachable")
})
