// `npm run bench`. Progress goes to stderr, and the tables to stdout. docs/speed.md describes the method.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Effect from "effect/Effect"
import { readFileSync, writeFileSync } from "node:fs"
import { startPostgres, startRedis } from "../../scripts/services.ts"
import type { Benchmark, Context, Table } from "./Benchmark.ts"
import { benchmarks, help, readOptions } from "./options.ts"
import { canPin } from "./processes.ts"
import { chart } from "./report/chart.ts"
import { readRows, render, type Setup, update } from "./report/page.ts"
import { describeSetup } from "./report/setup.ts"

const PAGE = new URL("../../docs/speed.md", import.meta.url)
const CHART = new URL("../../docs/speed.svg", import.meta.url)

const write = (name: string, tables: ReadonlyArray<Table>, setup: Setup): void => {
  const names = benchmarks.map((benchmark) => benchmark.name)
  const page = update(readFileSync(PAGE, "utf8"), names, name, tables, setup)
  writeFileSync(PAGE, page)
  if (tables.some(({ id }) => id === "ratios")) writeFileSync(CHART, chart(readRows(page, "ratios")))
}

const complain = (text: string, { cause }: Error) =>
  Effect.sync(() => {
    console.error(text + (cause instanceof Error ? cause.message : String(cause)))
    process.exitCode = 1
  })

/** Gives no tables if the benchmark was skipped or failed. */
const run = Effect.fnUntraced(
  function* (benchmark: Benchmark, context: Context) {
    if ("run" in benchmark) return yield* Effect.tryPromise(() => benchmark.run(context))
    if ("runOnPostgres" in benchmark) {
      const url = yield* startPostgres("Install PostgreSQL 14 or later.")
      return yield* Effect.tryPromise(() => benchmark.runOnPostgres(context, url))
    }
    const url = yield* startRedis("Install Redis 7.0 or later.")
    return yield* Effect.tryPromise(() => benchmark.runOnRedis(context, url))
  },
  Effect.scoped,
  Effect.catchTags({
    CannotRun: ({ message }) =>
      Effect.as(
        Effect.sync(() => console.error(`  Skipped. ${message}`)),
        []
      ),
    UnknownError: (error) => Effect.as(complain("  FAILED. ", error), [])
  })
)

const main = Effect.gen(function* () {
  const options = yield* Effect.try(() => readOptions(process.argv.slice(2)))
  if (options.help) return console.log(help)
  const { seconds, rounds, chosen } = options
  if (!canPin)
    console.error("Server and load are not pinned, which takes taskset and two cores. Figures will vary more.")
  const context: Context = { seconds, rounds, say: (text) => console.error(`  ${text}`) }
  const elapsed = () => `${Math.round(process.uptime())} s`
  const results: Array<Table> = []
  const missing: Array<string> = []
  for (const [index, benchmark] of chosen.entries()) {
    console.error(`[${index + 1}/${chosen.length}, ${elapsed()}] ${benchmark.name}: ${benchmark.about}`)
    const tables = yield* run(benchmark, context)
    results.push(...tables)
    if (tables.length === 0) missing.push(benchmark.name)
    else if (options.write) {
      yield* Effect.try(() => write(benchmark.name, tables, describeSetup(context, "runOnRedis" in benchmark)))
    }
  }
  for (const [id, tables] of Map.groupBy(results, (table) => table.id)) {
    console.log(`\n${id}\n${render({ ...tables[0], rows: tables.flatMap(({ rows }) => rows) })}`)
  }
  console.log(`\n${describeSetup(context, false).join("\n")}`)
  console.error(`Done in ${elapsed()}.${missing.length > 0 ? ` No figures from ${missing.join(", ")}.` : ""}`)
})

NodeRuntime.runMain(Effect.catch(main, (error) => complain("", error)))
