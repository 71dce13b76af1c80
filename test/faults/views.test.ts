// Predicting clients write to one actor on two nodes, through cuts, kills, refusals, deletes and a restart of Redis.
// Every value that a store emits is checked against a model. WEFT_SEEDS=a,b,c runs other schedules.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { expect, it, type TestContext, vi } from "vitest"
import { freePort, sharedPostgres } from "../support/postgres.ts"
import { NodeProcess } from "../support/process.ts"
import { Redis } from "../support/redis.ts"
import { type Fault, startRelay } from "../support/relay.ts"
import { dice } from "./cast.ts"
import { RawWatcher, WireLog, Writer } from "./viewsClients.ts"
import { TEAMS, visibleTo } from "./viewsContract.ts"
import { Model, readCommits, recordCommits } from "./viewsModel.ts"

const getPostgres = sharedPostgres()

/** The deadline is there only to show which assertion never held. */
const eventually = (assertions: () => unknown) => vi.waitFor(assertions, { interval: 10, timeout: 45_000 })

/** Every connection is cut within a few dozen messages. */
const cuts = (roll: (bound: number) => number) => (): Array<Fault> => [
  { kind: "stall", direction: roll(2) === 0 ? "up" : "down", afterBytes: 500 + roll(2000), millis: roll(60) },
  {
    kind: (["end", "reset", "strand"] as const)[roll(3)],
    ...(roll(3) === 0 ? { direction: "up", afterBytes: roll(5000) } : { direction: "down", afterBytes: roll(10_000) })
  }
]

/** A server process that keeps its ports when it is started again, and a raw watcher that stays with it. */
const makeNode = async (name: string, urls: Array<string>, isClustered: boolean, wire: WireLog) => {
  const ports = [await freePort(), ...(isClustered ? [await freePort()] : [])]
  const raw = new RawWatcher(`the raw watcher of node ${name}`)
  const lives: Array<NodeProcess> = []
  const start = async () => {
    lives.unshift(new NodeProcess(["test/faults/viewsServer.ts", ...urls, ...ports.map(String)]))
    await lives[0].printed(/Listening\n/)
    raw.connect(`ws://127.0.0.1:${ports[0]}/`, wire)
    await eventually(() => expect(raw.held).toBeDefined())
  }
  return { port: ports[0], raw, lives, start }
}

const prove = async (seed: string, isClustered: boolean, context: TestContext) => {
  const postgres = await getPostgres(context)
  const redis = await Redis.make(context)
  context.onTestFinished(() => redis.remove())
  const database = await postgres.database()
  const wire = new WireLog()
  const nodes = await Promise.all(["a", "b"].map((name) => makeNode(name, [redis.url(), database], isClustered, wire)))
  const raws = nodes.map(({ raw }) => raw)
  const processes = () => nodes.flatMap(({ lives }) => lives)
  const scope = Scope.makeUnsafe()
  const writers: Array<Writer> = []
  let isWriting = true
  context.onTestFailed(() => processes().forEach(({ output }) => console.log(output.slice(-2000))))
  context.onTestFinished(async () => {
    isWriting = false
    for (const { client } of writers) client.close()
    await Promise.all([Effect.runPromise(Scope.close(scope, Exit.void)), ...processes().map((life) => life.stop())])
  })
  await Promise.all(nodes.map(({ start }) => start()))
  await recordCommits(postgres, database)

  let cutCount = 0
  const onFault = ({ kind }: Fault) => void (cutCount += Number(kind !== "stall"))
  const relays = await Effect.forEach(nodes, ({ port }, index) =>
    startRelay(port, cuts(dice(`${seed} cuts ${index}`)), onFault)
  ).pipe(Scope.provide(scope), Effect.runPromise)

  let mayConnect = Promise.resolve()
  // The first four use WebSocket. The rest use HTTP, and each of their requests may go to either node.
  const cast = [["red"], ["blue"], ["red"], TEAMS, ["blue"], TEAMS] as const
  for (const [index, teams] of cast.entries()) {
    const roll = dice(`${seed} nodes ${index}`)
    // The client that changes teams goes past the relays, so that its connections last until a renewal.
    const targets = teams.length > 1 ? nodes : relays
    const url = () => mayConnect.then(() => `ws://127.0.0.1:${targets[roll(2)].port}/`)
    writers.push(new Writer(`client${index}`, teams, url, index < 4 ? wire.transport : wire.httpTransport(url)))
  }
  const writing = writers.map((writer, index) => writer.keepWriting(dice(`${seed} writes ${index}`), () => isWriting))

  /** Waits until every client has had this many more messages answered. */
  const flow = async (count: number) => {
    const answered = ({ writes }: Writer) => writes.filter(({ outcome }) => outcome !== undefined).length
    const goals = writers.map((writer) => answered(writer) + count)
    for (const raw of raws) raw.changeTeam()
    await eventually(() => writers.forEach((writer, n) => expect(answered(writer)).toBeGreaterThanOrEqual(goals[n])))
  }
  /** Waits for a node to kill itself. Returns that node, and then the other. */
  const death = async () => {
    await eventually(() => expect(nodes.some(({ lives }) => !lives[0].running)).toBe(true))
    const [dead, alive] = nodes[0].lives[0].running ? nodes.toReversed() : nodes
    expect(await dead.lives[0].exited).toBe("SIGKILL")
    return [dead, alive]
  }

  const roll = dice(`${seed} faults`)
  const faults = [
    async () => {
      await redis.kill()
      await flow(5)
      await redis.start()
    },
    async () => {
      const node = nodes[roll(2)]
      await node.lives[0].stop()
      await node.start()
    },
    async () => {
      const fatal = writers[roll(writers.length)].write("AppendAndDie")
      await (await death())[0].start()
      expect((await fatal).outcome).toBe("Success")
    }
  ]
  await flow(20)
  while (faults.length > 0) {
    await faults.splice(roll(faults.length), 1)[0]()
    await flow(20)
    expect(wire.leaks).toEqual([])
  }

  const count = (name: string) => writers.flatMap(({ writes }) => writes).filter((write) => write.name === name).length
  const sightings = () => writers.flatMap(({ witnesses }) => witnesses.flatMap((witness) => witness.sightings))
  const figures = () => ({
    cuts: cutCount,
    resends: wire.resent.size,
    deletes: count("Clear"),
    "writes that change nothing": count("Ignore"),
    "declared errors": count("Decline"),
    "refusals by the rule": count("Forbid"),
    "changes of team": wire.teamChanges,
    "raw patches": Math.min(...raws.map(({ patches }) => patches)),
    "stale values": sightings().filter(({ state }) => state._tag === "Stale").length,
    "live values": sightings().filter(({ state }) => state._tag === "Live").length
  })
  await eventually(() => {
    for (const [name, figure] of Object.entries(figures())) expect(figure, name).toBeGreaterThanOrEqual(5)
  })
  isWriting = false
  await Promise.all(writing)
  for (const relay of relays) relay.heal()

  // The last commit is announced to nobody. Clients are kept from connecting until the other node has found it, because
  // a new watch would make that node read the store.
  const gate = Promise.withResolvers<void>()
  const last = "all/raw/last"
  mayConnect = gate.promise
  raws[roll(2)].write("AppendAndDie", last)
  const [, survivor] = await death()
  await eventually(() => expect(survivor.raw.held!.value, "the commit that was never sent").toContain(last))
  gate.resolve()

  const commits = await readCommits(postgres, database)
  const { ids } = commits.at(-1)!
  await eventually(() => {
    expect(survivor.raw.held!.value).toEqual(visibleTo(ids, survivor.raw.team))
    for (const { stores, team } of writers) {
      for (const { store } of stores) expect(store.get()).toMatchObject({ _tag: "Live", value: visibleTo(ids, team) })
    }
  })

  expect(wire.leaks).toEqual([])
  expect(raws.flatMap(({ problems }) => problems)).toEqual([])
  const model = new Model(commits)
  model.checkStore([...writers.flatMap(({ writes }) => writes), { name: "AppendAndDie", id: last, outcome: "Success" }])
  for (const witness of [...raws, ...writers.flatMap(({ witnesses }) => witnesses)]) model.checkWitness(witness)
  if (process.env.WEFT_SEEDS) console.log(seed, { commits: commits.length, ...figures() })
}

// The runs mostly wait, for processes to start and leases to lapse, so they go side by side.
for (const seed of (process.env.WEFT_SEEDS ?? "weft").split(",")) {
  for (const isClustered of [false, true]) {
    const nodes = isClustered ? "a cluster" : "nodes that share a store"
    it.concurrent(
      `on ${nodes}, each value is a commit and the client's own predictions (seed ${seed})`,
      (context) => prove(seed, isClustered, context),
      180_000
    )
  }
}
