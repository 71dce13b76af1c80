// The many-node fault test with the hub on one Redis server.
import { expect } from "vitest"
import { sharedRedis } from "../support/redis.ts"
import { expectReset, frozenNode, isolatedNode, killedNode, rollingRestart, splitBetweenNodes } from "./nodesFaults.ts"
import { NAMES, scenariosOn, UNNOTICED } from "./nodesStage.ts"
import { eventually } from "./nodesUser.ts"

const getRedis = sharedRedis()
const scenario = scenariosOn(async (context) => {
  const server = await getRedis(context)
  return { server, redis: { url: server.url() } }
})

for (const from of ["empty", "snapshot"] as const) {
  scenario(`when Redis restarts (${from}), every subscriber is told of a gap`, async (stage) => {
    const { backend, load } = stage
    await backend.server.snapshot()
    await load.flows()
    await expectReset(stage, load.keys, () => backend.server.restart(from))
  })
}

scenario("events that pass while subscriber connections are cut come from history", async (stage) => {
  const { backend, load, finish } = stage
  for (let cut = 0; cut < 3; cut++) {
    await eventually(async () => {
      const list = await backend.server.command<string>("CLIENT", "LIST", "TYPE", "pubsub")
      expect(list.trim().split("\n")).toHaveLength(NAMES.length)
    })
    expect(await backend.server.command("CLIENT", "KILL", "TYPE", "pubsub")).toBe(NAMES.length)
    await load.flows(load.users, 2)
  }
  expect(await finish()).toEqual(UNNOTICED)
})

scenario("a restart of PostgreSQL only delays actors", async ({ postgres, load, finish }) => {
  await postgres.stop()
  // Topics go on without it.
  await load.eventsFlow([load.feed], 15)
  await postgres.start()
  expect(await finish()).toEqual(UNNOTICED)
})

splitBetweenNodes(scenario)
isolatedNode(scenario)
rollingRestart(scenario)
frozenNode(scenario)
killedNode(scenario)
