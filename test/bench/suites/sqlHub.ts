// Publishes on one node and deliveries on others, with the hub in PostgreSQL. Nothing is pinned.
import { PgClient } from "@effect/sql-pg"
import * as Effect from "effect/Effect"
import * as ManagedRuntime from "effect/ManagedRuntime"
import * as Redacted from "effect/Redacted"
import { randomUUID } from "node:crypto"
import { readFile } from "node:fs/promises"
import { type Benchmark, type Context, count, figure, takeTurns } from "../Benchmark.ts"
import { Crowd } from "../load/Crowd.ts"
import { weft } from "../load/dialects.ts"
import { type Pace, Rooms } from "../load/Rooms.ts"
import { ServerProcess } from "../processes.ts"

const KEYS = 100
const FLAT_OUT = { inFlight: 16 }
const STEADY = { perSecond: 1000 }

const sum = (values: ReadonlyArray<number>): number => values.reduce((total, value) => total + value, 0)

/** The CPU time of a process so far. Only Linux tells it, and elsewhere it is NaN. */
const cpuMicrosOf = (pid: unknown): Promise<number> =>
  readFile(`/proc/${String(pid)}/schedstat`, "utf8").then(
    (text) => Number.parseInt(text) / 1000,
    () => NaN
  )

/** Runs `use` with a function that gives the CPU time of each of the server's processes, by process id. */
const withServerTimes = async <A>(
  url: string,
  use: (times: () => Promise<Map<unknown, number>>) => Promise<A>
): Promise<A> => {
  const runtime = ManagedRuntime.make(PgClient.layer({ url: Redacted.make(url) }))
  const selectPids = Effect.flatMap(PgClient.PgClient, (sql) => sql`SELECT pid FROM pg_stat_activity`.values)
  const times = async () => {
    const rows = await runtime.runPromise(selectPids)
    return new Map(await Promise.all(rows.map(async ([pid]) => [pid, await cpuMicrosOf(pid)] as const)))
  }
  return use(times).finally(() => runtime.dispose())
}

/** Measures each pace with the publishers on the first node, and one subscriber to each key on each of the others. */
const measureOn = async (
  [publisher, ...listeners]: ReadonlyArray<ServerProcess>,
  paces: ReadonlyArray<Pace>,
  serverTimes: () => Promise<Map<unknown, number>>,
  { seconds, rounds, say }: Context
) => {
  const crowd = new Crowd()
  try {
    const rooms = new Rooms(crowd, weft.feed)
    const ports = listeners.map(({ port }) => port)
    for (let made = 0; made < KEYS; made++)
      await rooms.add(randomUUID().slice(0, 8), ports, ports.length, publisher.port)
    const nodeTimes = () =>
      Promise.all([publisher, ...listeners].map(async (node) => (await node.usage("cpu")).cpuMicros))
    // This also fills every history, so that each publish drops an old event.
    await rooms.run(FLAT_OUT, Math.min(4 * seconds, 3))
    return await takeTurns(rounds, paces, async (pace, round) => {
      const [nodesBefore, serverBefore] = [await nodeTimes(), await serverTimes()]
      const { perSecond, p50Micros, p99Micros, published } = await rooms.run(pace, seconds)
      const [own, ...others] = (await nodeTimes()).map((micros, at) => (micros - nodesBefore[at]) / published)
      const server = Array.from(await serverTimes(), ([pid, micros]) => micros - (serverBefore.get(pid) ?? 0))
      const publishes = perSecond / listeners.length
      say(`round ${round}: ${figure(publishes)} publishes a second, p99 ${figure(p99Micros / 1000)} ms`)
      const [p50, p99] = [p50Micros / 1000, p99Micros / 1000]
      return { publishes, p50, p99, database: sum(server) / published, own, other: sum(others) / others.length }
    })
  } finally {
    crowd.close()
  }
}

export const sqlHub: Benchmark = {
  name: "sql-hub",
  group: "parts",
  about: "Publishes across nodes, with the hub in PostgreSQL",
  sockets: 4 * KEYS + 10,
  runOnPostgres: (context, url) =>
    withServerTimes(url, async (serverTimes) => {
      const program = { label: "weft", file: "servers/postgresNode.ts", env: { DATABASE_URL: url } }
      const nodes: Array<ServerProcess> = []
      const rows: Array<Array<string>> = []
      try {
        for (const [listeners, paces] of [
          [1, [FLAT_OUT, STEADY]],
          [3, [FLAT_OUT]]
        ] as const) {
          while (nodes.length <= listeners) nodes.push(await ServerProcess.start(program))
          for (const [at, result] of (await measureOn(nodes, paces, serverTimes, context)).entries()) {
            const load =
              paces[at] === STEADY ? `${count(STEADY.perSecond)} a second` : `${FLAT_OUT.inFlight} in flight a key`
            const { publishes, p50, p99, database, own, other } = result
            rows.push([load, `${listeners}`, ...[publishes, p50, p99, database, own, other].map(figure)])
          }
        }
      } finally {
        await Promise.all(nodes.map((node) => node.stop()))
      }
      const head = ["Load", "Listening nodes", "Publishes a second", "p50 ms", "p99 ms"]
      return [{ id: "sql-hub", head: [...head, "PostgreSQL µs", "Publishing node µs", "Listening node µs"], rows }]
    })
}
