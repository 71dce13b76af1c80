// The faults of nodes and of the network between them, which can strike on any back end, and what follows a hub's.
import { expect } from "vitest"
import type { Load } from "./nodesLoad.ts"
import { NAMES, type Scenario, type Stage, timed, UNNOTICED } from "./nodesStage.ts"
import { eventually } from "./nodesUser.ts"

/** The node that has the ticker, and the users who are on other nodes. */
const pickVictim = (load: Load) => {
  const victim = load.tick()!.node
  const others = load.users.filter(({ node }) => node !== victim)
  expect(others.length).toBeLessThan(load.users.length)
  // Nobody sends the ticker a message, so only a takeover of its alarm can move it.
  const alarmMoves = () => eventually(() => expect(load.tick(others[0])!.node).not.toBe(victim))
  return { victim, others, alarmMoves }
}

/**
 * Runs a fault that costs the hub the positions of these keys. Every user must be told of a gap on each, and on no other,
 * and keep their connection.
 */
export const expectReset = async ({ load, finish }: Stage, keys: Array<string>, fault: () => Promise<unknown>) => {
  const connections = load.users.map(({ client }) => client.connectionId)
  await fault()
  await timed("Gaps arrived", load.gapsArrive(keys))
  const { failedSays, keysWithGaps } = await finish()
  expect(keysWithGaps).toEqual(keys)
  expect(["Unpublished"]).toEqual(expect.arrayContaining(failedSays))
  expect(load.users.map(({ client }) => client.connectionId)).toEqual(connections)
}

export const splitBetweenNodes = (scenario: Scenario) =>
  scenario("nodes that cannot reach each other only delay actors' messages", async ({ load, relays, finish }) => {
    const links = Array.from(relays.values(), ({ peers }) => peers)
    expect(
      links.map((link) => link.openSockets()),
      "connections through the relays"
    ).not.toContain(0)
    for (const link of links) link.split()
    // Each user publishes every 400 ms at most, so this outlasts a lease. Topics do not need the nodes' own network.
    await load.eventsFlow([load.feed], 10 * load.users.length)
    // One node's connections never recover, as behind a firewall that has forgotten them. The others' bytes arrive late.
    void links[0].silence()
    for (const link of links) link.rejoin()
    await timed("Events flowed", load.flows())
    expect(await finish()).toEqual(UNNOTICED)
  })

export const isolatedNode = (scenario: Scenario) =>
  scenario("a node that is cut off from PostgreSQL and its peers commits nothing twice", async (stage) => {
    const { load, relays, finish } = stage
    const { victim, others, alarmMoves } = pickVictim(load)
    const { peers, database } = relays.get(victim)!
    for (const link of [peers, database]) link.split()
    await Promise.all([timed("An alarm rang", alarmMoves()), timed("Actors answered", load.flows(others))])
    if (stage.backend.redis === undefined) await timed("Members left", load.agreeOnPresence(victim))
    // Its commits and messages from before the takeover arrive now.
    for (const link of [peers, database]) link.rejoin()
    const { failedSays, keysWithGaps } = await finish()
    expect(keysWithGaps).toEqual([])
    expect(["Unpublished"]).toEqual(expect.arrayContaining(failedSays))
  })

export const rollingRestart = (scenario: Scenario) =>
  scenario("restarting every node in turn shows clients no error and no gap", async ({ load, start, end, finish }) => {
    for (const name of NAMES) {
      expect(await timed(`Node ${name} stopped`, end(name, "SIGTERM"))).toBe(130)
      await timed(`Node ${name} started`, start(name))
      await timed("Events flowed", load.flows())
    }
    expect(await finish()).toEqual(UNNOTICED)
  })

export const frozenNode = (scenario: Scenario) =>
  scenario("a node that thaws after its actors have moved commits nothing twice", async ({ load, nodes, finish }) => {
    const { victim, others, alarmMoves } = pickVictim(load)
    const frozen = nodes.get(victim)!
    void frozen.stop("SIGSTOP")
    try {
      await Promise.all([
        timed("An alarm rang", alarmMoves()),
        timed("Actors answered", load.flows(others)),
        timed("Members left", load.agreeOnPresence(victim))
      ])
    } finally {
      void frozen.stop("SIGCONT")
    }
    const { failedSays, keysWithGaps } = await finish()
    expect(keysWithGaps).toEqual([])
    // A publish that froze in flight is past its deadline.
    expect(["OutcomeUnknown", "Unpublished"]).toEqual(expect.arrayContaining(failedSays))
  })

/** Put it last in a file, so that nothing waits for its node to start again. */
export const killedNode = (scenario: Scenario) =>
  scenario("a killed node's actors, alarms, jobs and clients move, and its members leave", async (stage) => {
    const { load, end, finish } = stage
    const { victim, alarmMoves } = pickVictim(load)
    await end(victim, "SIGKILL")
    // Its clients come back under new ids, and the old ones stay until its lease lapses.
    const ghostsLeave = async () => {
      await eventually(() => expect(load.users.map(({ node }) => node)).not.toContain(victim))
      await load.agreeOnPresence()
    }
    const actorsAnswer = () => load.adds.forEach((replies) => expect(replies.at(-1)!.node).not.toBe(victim))
    await Promise.all([
      timed("Actors answered", eventually(actorsAnswer)),
      timed("An alarm rang", alarmMoves()),
      timed("Members left", ghostsLeave())
    ])
    const { failedSays, keysWithGaps } = await finish()
    expect(keysWithGaps).toEqual([])
    expect(["OutcomeUnknown"]).toEqual(expect.arrayContaining(failedSays))
  })
