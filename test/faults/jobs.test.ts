// Clients start, follow and cancel jobs over WebSocket and HTTP, while their connections are cut and the servers are
// killed, shut down and frozen. `jobsModel.ts` says what must hold. WEFT_SEEDS=a,b,c runs other schedules.
import { join } from "node:path"
import { setTimeout as sleep } from "node:timers/promises"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { expect, it, type TestContext, vi } from "vitest"
import { HttpTransport, PromiseClient } from "weft/client"
import { Socket } from "weft/socket"
import { freePort, sharedPostgres } from "../support/postgres.ts"
import { NodeProcess } from "../support/process.ts"
import { Redis } from "../support/redis.ts"
import { type Fault, startRelay } from "../support/relay.ts"
import { scratchFolder } from "../support/scratch.ts"
import { dice } from "./cast.ts"
import { Counters, Owner, Plain, Resumable } from "./jobsContract.ts"
import { type CountersClient, JobRecord } from "./jobsModel.ts"

const getPostgres = sharedPostgres()
const folder = scratchFolder("job-faults")

const USERS = 16
const OWNERS = ["ann", "bob", "cat"]

type Roll = (bound: number) => number

/** Every connection is cut within a few hundred items. */
const cuts = (roll: Roll) => (): Array<Fault> => [
  { kind: "stall", direction: "down", afterBytes: 500 + roll(2000), millis: roll(100) },
  {
    kind: (["end", "reset", "strand"] as const)[roll(3)],
    ...(roll(4) === 0 ? { direction: "up", afterBytes: roll(3000) } : { direction: "down", afterBytes: roll(20_000) })
  }
]

/** A server process that keeps its ports when it is started again. */
const makeNode = async (services: Array<string>, isClustered: boolean) => {
  const port = await freePort()
  const args = ["test/faults/jobsServer.ts", port, ...services, ...(isClustered ? [await freePort()] : [])]
  const lives: Array<NodeProcess> = []
  const start = async () => {
    lives.unshift(new NodeProcess(args.map(String)))
    node.pid = (await lives[0].printed(/Listening as (\d+)\n/))[1]
  }
  const node = { port, lives, start, pid: "" }
  return node
}

/** Starts one job, in person or through an actor, and follows it to its end from several clients. It may cancel it. */
const useJob = async (key: string, roll: Roll, clients: Array<CountersClient>, records: Array<JobRecord>) => {
  const client = () => clients[roll(clients.length)]
  const [job, count] = [roll(2) === 0 ? Plain : Resumable, 10 + roll(60)]
  const owner = roll(2) === 0 ? OWNERS[roll(OWNERS.length)] : undefined
  const record = new JobRecord(job, key, count, owner)
  records.push(record)
  const start = async () => {
    if (owner === undefined) return client().job(job, key).start({ count })
    await client()
      .actor(Owner, owner)
      .Begin({ isResumable: job === Resumable, key, count })
    await record.untilFound(client())
  }
  const followLate = () => sleep(roll(1000)).then(() => record.follow(client()))
  const cancel = async () => {
    await sleep(roll(600))
    record.wasCancelled = true
    await client().job(job, key).cancel()
  }
  const use = () => Promise.all([record.follow(client()), followLate(), roll(5) === 0 && cancel()])
  await Promise.all([record.watch(client()), start().then(use)])
}

const prove = async (seed: string, isClustered: boolean, context: TestContext) => {
  const redis = isClustered ? await Redis.make(context) : undefined
  context.onTestFinished(() => redis?.remove())
  const services = redis ? [await (await getPostgres(context)).database(), redis.url()] : [join(folder, `${seed}.db`)]
  const nodes = await Promise.all(Array.from({ length: isClustered ? 3 : 1 }, () => makeNode(services, isClustered)))
  const processes = () => nodes.flatMap(({ lives }) => lives)
  const scope = Scope.makeUnsafe()
  const clients: Array<CountersClient> = []
  let isStarting = true
  context.onTestFailed(() => processes().forEach(({ output }) => console.log(output.slice(-2000))))
  context.onTestFinished(async () => {
    isStarting = false
    for (const client of clients) client.close()
    await Promise.all([Effect.runPromise(Scope.close(scope, Exit.void)), ...processes().map((life) => life.stop())])
  })
  await Promise.all(nodes.map(({ start }) => start()))

  let cutCount = 0
  const onFault = ({ kind }: Fault) => void (cutCount += Number(kind !== "stall"))
  const relays = await Effect.forEach(nodes, ({ port }, index) =>
    startRelay(port, cuts(dice(`${seed} cuts ${index}`)), onFault)
  ).pipe(Scope.provide(scope), Effect.runPromise)
  for (let index = 0; index < 6; index++) {
    const roll = dice(`${seed} nodes ${index}`)
    const [scheme, transport] = index < 4 ? ["ws", Socket.transport()] : ["http", HttpTransport.make()]
    const url = () => `${scheme}://127.0.0.1:${relays[roll(relays.length)].port}/`
    clients.push(PromiseClient.make(Counters, { url, transport, minDelay: 5, maxDelay: 200, callTimeout: 100_000 }))
  }

  const records: Array<JobRecord> = []
  const failures: Array<unknown> = []
  let users = USERS
  for (let user = 0; user < USERS; user++) {
    const keepStarting = async () => {
      for (let number = 0; isStarting; number++)
        await useJob(`${user}/${number}`, dice(`${seed} job ${user} ${number}`), clients, records)
    }
    void keepStarting()
      .catch((error: unknown) => failures.push(error))
      .finally(() => users--)
  }

  /** The deadline is there only to show which assertion never held. No client may get an error meanwhile. */
  const eventually = async (assertions: () => unknown) => {
    await vi.waitFor(() => failures.length > 0 || assertions(), { interval: 20, timeout: 45_000 })
    if (failures.length > 0) throw failures[0]
  }
  const count = (matches: (record: JobRecord) => boolean) => records.filter(matches).length
  const ended = (status: string) => count(({ end }) => end?.status === status)
  const unfinished = () => records.filter(({ end }) => end === undefined)
  /** Waits until this many more jobs are done. */
  const flow = (more: number) => {
    const goal = ended("done") + more
    return eventually(() => expect(ended("done")).toBeGreaterThanOrEqual(goal))
  }
  const figures = () => ({
    cuts: cutCount,
    cancelled: ended("cancelled"),
    interrupted: ended("interrupted"),
    resumed: count(({ items }) => new Set(items.map(({ attempt }) => attempt)).size > 1),
    "ends told to an actor": count(({ owner, end }) => owner !== undefined && end !== undefined)
  })

  const roll = dice(`${seed} faults`)
  /** Waits for a node that runs jobs of both kinds, so that a fault has something to hit. */
  const findBusyNode = async () => {
    const isBusy = ({ pid }: (typeof nodes)[number]) =>
      [Plain, Resumable].every((job) => records.some((record) => record.job === job && record.isRunningIn(pid)))
    let busy = nodes
    await eventually(() => expect((busy = nodes.filter(isBusy)).length, "busy nodes").toBeGreaterThan(0))
    return busy[roll(busy.length)]
  }
  const restart = (signal: NodeJS.Signals) => async () => {
    const node = await findBusyNode()
    await node.lives[0].stop(signal)
    await node.start()
  }
  /** The node goes on once another has resumed one of its jobs, and then still has items of that job to store. */
  const freeze = async () => {
    const [life] = (await findBusyNode()).lives
    const before = figures().resumed
    void life.stop("SIGSTOP")
    // Every follower of that job may be waiting for the frozen node.
    await vi.waitUntil(() => figures().resumed > before, { timeout: 6000 }).catch(() => {})
    void life.stop("SIGCONT")
  }
  const restartRedis = async () => {
    await redis!.kill()
    await flow(3)
    await redis!.start()
  }
  const kill = restart("SIGKILL")
  const faults = [kill, restart("SIGTERM"), ...(isClustered ? [freeze, restartRedis] : [kill])]
  await flow(USERS)
  while (faults.length > 0) {
    await faults.splice(roll(faults.length), 1)[0]()
    await flow(USERS / 2)
  }
  isStarting = false
  await eventually(() =>
    expect({ users, unfinished: unfinished().map(({ key }) => key) }).toEqual({ users: 0, unfinished: [] })
  )

  // The last follower of each job reads from a process that has only the store to go by.
  for (const relay of relays) relay.heal()
  if (!isClustered) await nodes[0].lives[0].stop().then(nodes[0].start)
  const late = PromiseClient.make(Counters, { url: `ws://127.0.0.1:${nodes[0].port}/`, callTimeout: 100_000 })
  clients.push(late)
  for (const record of records) await record.follow(late)
  const readTold = async () => (await Promise.all(OWNERS.map((key) => late.actor(Owner, key).Read()))).flat()
  await eventually(async () => {
    const keys = new Set((await readTold()).map(({ key }) => key))
    expect(records.filter(({ owner, key }) => owner !== undefined && !keys.has(key)).map(({ key }) => key)).toEqual([])
  })
  const told = await readTold()
  for (const record of records) record.check(told)
  for (const [name, figure] of Object.entries(figures())) expect(figure, name).toBeGreaterThan(0)
  if (process.env.WEFT_SEEDS) console.log(seed, { jobs: records.length, lives: processes().length, ...figures() })
}

// The runs mostly wait, for processes to start and leases to lapse, so they go side by side.
for (const seed of (process.env.WEFT_SEEDS ?? "weft").split(",")) {
  for (const isClustered of [false, true]) {
    it.concurrent(
      `on ${isClustered ? "three nodes" : "one node"}, all followers of a job see the same items and one end (seed ${seed})`,
      (context) => prove(seed, isClustered, context),
      180_000
    )
  }
}
