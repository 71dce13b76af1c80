// A cluster of two is upgraded in two steps, rolled back and upgraded again, one node at a time. Clients of the first
// version keep adding throughout. Each add sets the state, an entry and an alarm, and tells another actor.
import { setTimeout } from "node:timers/promises"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { expect, it, onTestFailed, onTestFinished, vi } from "vitest"
import { Actors } from "weft/actors"
import { PromiseClient } from "weft/client"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { Socket } from "weft/socket"
import { freePort, sharedPostgres } from "../support/postgres.ts"
import { NodeProcess } from "../support/process.ts"
import { sharedRedis } from "../support/redis.ts"
import { dice } from "./cast.ts"
import { Auditor, Shop, Ticks, Till } from "./deployContract.ts"
import { programOf, type Release } from "./deployPrograms.ts"

const TILLS = Array.from({ length: 8 }, (_, index) => `till ${index}`)
const CLIENTS = 2
const ADDS_IN_FLIGHT = 4
/** How many adds each mix of releases must acknowledge before the next node is replaced. */
const ADDS_PER_STAGE = 40

const [getRedis, getPostgres] = [sharedRedis(), sharedPostgres()]
const eventually = (assertions: () => unknown) => vi.waitFor(assertions, { interval: 100, timeout: 90_000 })
const sorted = (ids: ReadonlyArray<number>) => ids.toSorted((a, b) => a - b)

it("deploys, upgrades and rolls back under load, and loses nothing", { timeout: 400_000 }, async (context) => {
  const [redis, postgres] = await Promise.all([getRedis(context), getPostgres(context)])
  const database = await postgres.database()
  const started: Array<NodeProcess> = []
  const nodes: Array<{ process: NodeProcess; url: string } | undefined> = []
  onTestFinished(() => Promise.all(started.map((node) => node.stop())).then(() => {}))
  onTestFailed(() => started.forEach((node, index) => console.log(`Process ${index}:\n${node.output.slice(-2000)}`)))

  const start = async (slot: number, release: Release) => {
    const port = String(await freePort())
    const process = new NodeProcess(["test/faults/deployServer.ts", release, redis.url(), database, port])
    started.push(process)
    nodes[slot] = { process, url: `ws://127.0.0.1:${(await process.printed(/Listening on (\d+)\n/))[1]}/` }
  }
  await Promise.all([start(0, "first"), start(1, "first")])

  const clients = Array.from({ length: CLIENTS }, (_, index) =>
    PromiseClient.make(Shop, {
      url: () => (nodes[index % 2] ?? nodes[1 - (index % 2)])!.url,
      transport: Socket.transport(),
      minDelay: 10,
      maxDelay: 100,
      callTimeout: 300_000
    })
  )
  onTestFinished(() => clients.forEach((client) => client.close()))
  const [reader] = clients

  const adds: Array<{ id: number; till: string; version: number }> = []
  const failures: Array<unknown> = []
  let lastId = 0
  let isAdding = true
  const keepAdding = async (worker: number) => {
    const roll = dice(`deploy ${worker}`)
    for (;;) {
      if (!isAdding) return
      const [id, till] = [++lastId, TILLS[roll(TILLS.length)]]
      // Some alarms are due only after their node has been replaced.
      const input = { id, ringInMillis: roll(2) === 0 ? roll(50) : roll(6000) }
      adds.push({ id, till, version: await clients[worker % CLIENTS].actor(Till, till).Add(input) })
      await setTimeout(roll(100))
    }
  }
  const workers = Array.from({ length: CLIENTS * ADDS_IN_FLIGHT }, (_, worker) =>
    keepAdding(worker).catch((error) => failures.push(error))
  )

  const totals: Array<number> = []
  const watch = reader.watch(Till, TILLS[0], "total")
  watch.subscribe(() => {
    const { value } = watch.get()
    if (value !== undefined) totals.push(value)
  })
  const ticks: Array<unknown> = []
  const job = reader.job(Ticks, "clock")
  await job.start()
  const following = (async () => {
    for await (const update of job.follow()) ticks.push(update._tag === "Item" ? update.item : update.end)
  })().catch((error) => failures.push(error))

  /** Returns the kinds of stored values that a release could not read, or would lose fields of. */
  const dryRun = async (release: Release) => {
    // Were it to join the cluster, it would find this port taken.
    const store = ActorCluster.layer({ url: database, port: Number(new URL(nodes[0]!.url).port), timeout: "1 minute" })
    const layer = Layer.provide(programOf(release), [Hub.layerMemory, store])
    const { problems } = await Effect.runPromise(Actors.dryRun(layer))
    return [...new Set(problems.map(({ kind }) => kind))]
  }
  const flows = async () => {
    const enough = adds.length + ADDS_PER_STAGE
    await eventually(() => expect(adds.length >= enough || failures.length > 0).toBe(true))
    expect(failures).toEqual([])
  }
  /** Replaces one node after the other. `signal` ends the first of them. */
  const roll = async (release: Release, signal: NodeJS.Signals = "SIGTERM") => {
    for (const slot of [0, 1]) {
      const { process } = nodes[slot]!
      nodes[slot] = undefined
      await process.stop(slot === 0 ? signal : "SIGTERM")
      await start(slot, release)
      await flows()
    }
  }

  await flows()
  await roll("prepared")
  await roll("first")
  await roll("prepared")
  expect(await dryRun("second")).toEqual([])
  await roll("second")

  // The dry run tells the rollback that is safe from the one that is not.
  expect(await dryRun("first")).toEqual(expect.arrayContaining(["state", "entry"]))
  expect(["alarm", "tell"]).toEqual(expect.arrayContaining(await dryRun("prepared")))
  await roll("prepared", "SIGKILL")
  await eventually(async () => expect(await reader.calls.DeadLetters()).toContain("Poll"))
  await roll("second")

  isAdding = false
  await Promise.all(workers)
  expect(failures).toEqual([])
  expect(adds).toHaveLength(lastId)
  for (const till of TILLS) {
    const own = adds.filter((add) => add.till === till)
    const all = sorted(own.map(({ id }) => id))
    const newer = sorted(own.filter(({ version }) => version === 2).map(({ id }) => id))
    await eventually(async () => {
      const { total, ...lists } = await reader.actor(Till, till).Audit()
      const found = Object.entries({ ...lists, ...(await reader.actor(Auditor, till).Read()) })
      expect({ total, ...Object.fromEntries(found.map(([name, ids]) => [name, sorted(ids)])) }).toEqual({
        total: all.length,
        entries: all,
        alarms: all,
        notes: all,
        starred: newer,
        starredEntries: newer,
        receipts: newer
      })
    })
  }
  await eventually(async () => expect(await reader.calls.DeadLetters()).toEqual([]))
  await eventually(() => expect(totals.at(-1)).toBe(adds.filter(({ till }) => till === TILLS[0]).length))
  expect(totals).toEqual(sorted(totals))

  await job.cancel()
  await following
  expect([ticks.pop(), failures]).toEqual([{ status: "cancelled" }, []])
  expect(ticks).toEqual(ticks.map((_, index) => index + 1))
  expect(ticks.length).toBeGreaterThan(0)
  expect(started.map(({ output }) => output).join("")).not.toMatch(/A turn failed|are dropped/)
})
