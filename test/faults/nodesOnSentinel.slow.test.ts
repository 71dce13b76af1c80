// The many-node fault test with the hub on a primary that three Sentinels watch.
import { afterAll } from "vitest"
import { holdBack, SentinelSet } from "../support/redisSets.ts"
import { expectReset, killedNode, splitBetweenNodes } from "./nodesFaults.ts"
import { scenariosOn } from "./nodesStage.ts"

let made: Promise<SentinelSet> | undefined
const scenario = scenariosOn(async (context) => {
  const set = await (made ??= SentinelSet.make(context))
  return { set, redis: { urls: set.urls, name: set.name } }
})
afterAll(async () => (await made?.catch(() => undefined))?.remove())

scenario("a failover while the old primary still takes writes gives a gap", (stage) =>
  expectReset(stage, stage.load.keys, () => stage.backend.set.failOver())
)

scenario("a dead primary, replaced by a replica that was behind, gives a gap", async (stage) => {
  const { backend, load } = stage
  const { set } = backend
  await holdBack(set.primary, set.replica)
  // Subscribers now get events that the replica never will. Their offsets must not be used again.
  await load.flows()
  await expectReset(stage, load.keys, async () => {
    await set.killPrimary()
    await set.primary.command("CONFIG", "SET", "masterauth", set.primary.password)
    await set.revive()
  })
})

splitBetweenNodes(scenario)
killedNode(scenario)
