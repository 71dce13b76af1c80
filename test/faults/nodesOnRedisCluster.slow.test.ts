// The many-node fault test with the hub on a Redis Cluster of three shards, each with a replica.
import { afterAll } from "vitest"
import { holdBack, RedisCluster } from "../support/redisSets.ts"
import { expectReset, killedNode, splitBetweenNodes } from "./nodesFaults.ts"
import { scenariosOn, type Stage, timed } from "./nodesStage.ts"

let made: Promise<RedisCluster> | undefined
const scenario = scenariosOn(async (context) => {
  const cluster = await (made ??= RedisCluster.make(context))
  return { cluster, redis: { urls: cluster.urls } }
})
afterAll(async () => (await made?.catch(() => undefined))?.remove())

/** The shard that has this key, and which of the load's keys are on it and on the others. */
const pickShard = async (cluster: RedisCluster, load: Stage["load"], key: string) => {
  const shards = await Promise.all(load.keys.map((each) => cluster.shardOf(`{${each}}`)))
  const shard = shards[load.keys.indexOf(key)]
  const struck = load.keys.filter((_, index) => shards[index] === shard)
  return { shard, struck, spared: load.keys.filter((each) => !struck.includes(each)) }
}

scenario("slots that move give a gap on their keys alone", async (stage) => {
  const { backend, load } = stage
  const { cluster } = backend
  // The feed, which has presence, and the steps of one counter. Another key may happen to share a slot with them.
  const slots = await Promise.all(load.keys.map((key) => cluster.slotOf(`{${key}}`)))
  const moved = load.keys.filter((_, index) => slots.indexOf(slots[index]) < 2)
  const others = load.keys.filter((key) => !moved.includes(key))
  await expectReset(stage, moved, async () => {
    for (const key of load.keys.slice(0, 2)) await cluster.moveSlot(`{${key}}`, () => load.eventsFlow(others, 2))
  })
})

scenario("a shard's failover gives a gap on its keys alone", async (stage) => {
  const { backend, load } = stage
  const { shard, struck } = await pickShard(backend.cluster, load, load.feed)
  await expectReset(stage, struck, () => backend.cluster.failOver(shard))
})

scenario("a dead primary, replaced by a replica that was behind, gives a gap on its keys alone", async (stage) => {
  const { backend, load } = stage
  const { shard, struck } = await pickShard(backend.cluster, load, load.keys[1])
  const release = await holdBack(shard.primary, shard.replica!)
  // Subscribers now get events that the replica never will. Their offsets must not be used again.
  await load.flows()
  await expectReset(stage, struck, async () => {
    await backend.cluster.killShard(shard)
    await release()
    await backend.cluster.revive()
  })
})

scenario("while a whole shard is dead the others go on, and its keys get a gap when it is back", async (stage) => {
  const { backend, load } = stage
  const { shard, struck, spared } = await pickShard(backend.cluster, load, load.feed)
  await expectReset(stage, struck, async () => {
    await Promise.all([shard.primary.kill(), shard.replica!.kill()])
    await timed("Other keys flowed", load.eventsFlow(spared, 30)).finally(() =>
      timed("The shard was back", backend.cluster.revive())
    )
  })
})

splitBetweenNodes(scenario)
killedNode(scenario)
