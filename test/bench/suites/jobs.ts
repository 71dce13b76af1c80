// How soon a job's items reach its follower, and what an item costs the server.
import { join } from "node:path"
import { type Benchmark, type Context, count, figure, percent, takeTurns, times } from "../Benchmark.ts"
import { Followers } from "../load/Followers.ts"
import { withFolder, withServer } from "../processes.ts"

/** Runs the jobs on a fresh server and database. A run is ten times the usual length, so that it holds rare pauses. */
const measure = ({ seconds }: Context, jobs: number, headStart: number) =>
  withFolder((folder) => {
    const program = { label: "Jobs", file: "servers/jobs.ts", env: { DATABASE: join(folder, "jobs.db") } }
    return withServer(program, async (server, crowd) => {
      const followers = new Followers(crowd)
      await followers.add(server.port, jobs, headStart)
      await followers.run(6 * seconds)
      return server.time(() => followers.run(10 * seconds))
    })
  })

const JOBS = 500

const latency: Benchmark = {
  name: "job-latency",
  group: "jobs",
  about: "500 jobs on SQLite at 50 items a second, each with a follower",
  sockets: JOBS,
  run: async (context) => {
    const [{ perSecond, p50Micros, p99Micros, cpuMicros, serverBusy }] = await takeTurns(
      context.rounds,
      [JOBS],
      async (jobs, round) => {
        const result = await measure(context, jobs, 0)
        context.say(`Round ${round}: p99 ${figure(result.p99Micros / 1000)} ms`)
        return result
      }
    )
    const head = ["Jobs", "Items a second", "p50, ms", "p99, ms", "µs of CPU an item", "Server busy"]
    const figures = [JOBS, perSecond, p50Micros / 1000, p99Micros / 1000, cpuMicros].map(figure)
    return [{ id: "job-latency", head, rows: [[...figures, percent(serverBusy)]] }]
  }
}

const HEAD_STARTS = [2000, 50_000]

const length: Benchmark = {
  name: "job-length",
  group: "jobs",
  about: "The cost of an item in short jobs and in long ones",
  sockets: 20,
  run: async (context) => {
    const results = await takeTurns(context.rounds, HEAD_STARTS, (headStart) => measure(context, 20, headStart))
    const rows = results.map(({ cpuMicros, p99Micros }, index) => [
      count(HEAD_STARTS[index]),
      figure(p99Micros / 1000),
      figure(cpuMicros),
      times(cpuMicros / results[0].cpuMicros)
    ])
    return [{ id: "job-length", head: ["Earlier items of each job", "p99, ms", "µs of CPU an item", "Growth"], rows }]
  }
}

export const jobs: ReadonlyArray<Benchmark> = [latency, length]
