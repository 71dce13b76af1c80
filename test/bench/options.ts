// The command line of `npm run bench`.
import { spawnSync } from "node:child_process"
import { parseArgs } from "node:util"
import { type Benchmark, count } from "./Benchmark.ts"
import { hotActor } from "./suites/cluster.ts"
import { growth } from "./suites/growth.ts"
import { jobs } from "./suites/jobs.ts"
import { redisWork, twoNodes } from "./suites/nodes.ts"
import { parts } from "./suites/parts.ts"
import { peers } from "./suites/peers.ts"
import { sqlHub } from "./suites/sqlHub.ts"
import { redisShards } from "./suites/redisShards.ts"
import { views } from "./suites/views.ts"

export const benchmarks: ReadonlyArray<Benchmark> = [
  ...peers,
  ...growth,
  ...views,
  ...jobs,
  ...parts,
  hotActor,
  sqlHub,
  twoNodes,
  redisWork,
  redisShards
]

/** Files, pipes and the like that a process holds beside its sockets. */
const SPARE_DESCRIPTORS = 100

export const help = [
  "Usage: npm run bench -- [NAME...] [--seconds N] [--rounds N] [--write]",
  "",
  "  --seconds N  The length of a timed run (0.5)",
  "  --rounds N   How many runs a median is taken from (3)",
  "  --write      Put the figures into docs/speed.md and docs/speed.svg",
  "",
  "A NAME is a benchmark or a group. With none, everything runs, in about ten minutes.",
  ...[...Map.groupBy(benchmarks, ({ group }) => group)].flatMap(([group, members]) => [
    `\n${group}`,
    ...members.map(({ name, about }) => `  ${name.padEnd(17)}${about}`)
  ])
].join("\n")

const checkDescriptors = (chosen: ReadonlyArray<Benchmark>): void => {
  // Node has raised its own limit as far as it may, and a child inherits that. No number means no limit.
  const limit = Number.parseInt(spawnSync("sh", ["-c", "ulimit -n"], { encoding: "utf8" }).stdout)
  const tooLarge = chosen.filter(({ sockets }) => sockets + SPARE_DESCRIPTORS > limit)
  if (tooLarge.length === 0) return
  const needed = Math.max(...tooLarge.map(({ sockets }) => sockets)) + SPARE_DESCRIPTORS
  throw new Error(
    `A process may open ${count(limit)} descriptors here, too few for ${tooLarge.map(({ name }) => name).join(", ")}. ` +
      `Raise the hard limit (\`ulimit -n ${needed}\`, which may need root), or name other benchmarks.`
  )
}

/** Throws if the arguments are wrong, or ask for more than this machine allows. */
export const readOptions = (args: Array<string>) => {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      seconds: { type: "string", default: "0.5" },
      rounds: { type: "string", default: "3" },
      write: { type: "boolean", default: false },
      help: { type: "boolean", short: "h", default: false }
    }
  })
  const [seconds, rounds] = [Number(values.seconds), Number(values.rounds)]
  if (!(seconds > 0 && seconds <= 3600)) {
    throw new Error(`--seconds takes a number above 0 and up to 3600, not "${values.seconds}".`)
  }
  if (!Number.isInteger(rounds) || rounds < 1) {
    throw new Error(`--rounds takes a whole number from 1 up, not "${values.rounds}".`)
  }
  const names = new Set(benchmarks.flatMap(({ group, name }) => [group, name]))
  const unknown = positionals.find((name) => !names.has(name))
  if (unknown !== undefined)
    throw new Error(`No benchmark is called "${unknown}". Choose from: ${[...names].join(", ")}.`)
  const chosen = benchmarks.filter(
    ({ group, name }) => positionals.length === 0 || positionals.includes(name) || positionals.includes(group)
  )
  if (!values.help) checkDescriptors(chosen)
  return { ...values, seconds, rounds, chosen }
}
