// Actors in a cluster, on a PostgreSQL that the benchmark starts.
import { type Benchmark, count, figure, percent } from "../Benchmark.ts"
import { runProgram } from "../processes.ts"

type Field = "single" | "local" | "remote" | "asks" | "records"

export const hotActor: Benchmark = {
  name: "hot-actor",
  group: "parts",
  about: "Asks a second to one actor, on one node and in a cluster",
  sockets: 0,
  runOnPostgres: async ({ seconds, rounds, say }, url) => {
    const rows = []
    for (const callers of [1, 64]) {
      const { single, local, remote, asks, records } = await runProgram<Field>(
        "hotActor.ts",
        url,
        callers,
        seconds,
        rounds
      )
      say(`${callers} in flight: ${figure(single)} asks a second alone, and ${figure(remote)} from another node`)
      const beside = (rate: number): string => `${figure(rate)} (${percent(rate / single)})`
      rows.push([`${callers}`, figure(single), beside(local), beside(remote), `${count(records)} of ${count(asks)}`])
    }
    const head = ["In flight", "One node", "Cluster, on its node", "Cluster, from another", "Once records left"]
    return [{ id: "hot-actor", head, rows }]
  }
}
