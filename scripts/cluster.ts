// Three chat nodes on this machine, at PORT and the two ports after it.
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import { join } from "node:path"
import { CannotRun, freePorts, launch, startPostgres } from "./services.ts"

const NODES = 3
const chat = join(import.meta.dirname, "../apps/chat/src/main.ts")

const throwawayPostgres = Effect.gen(function* () {
  const example = "postgres://user:password@127.0.0.1/chat"
  const url = yield* startPostgres(`Install PostgreSQL, or set DATABASE_URL to one that is running, such as ${example}`)
  yield* Console.log(`DATABASE_URL is not set, so a throwaway PostgreSQL runs at ${new URL(url).host}.`)
  return url
})

const main = Effect.gen(function* () {
  const first = process.env.PORT || "8080"
  if (!/^\d+$/.test(first) || Number(first) + NODES > 65_536) {
    const message = `PORT is ${JSON.stringify(first)}. Use a number from 1 to ${65_536 - NODES}, or 0 for any free ports.`
    return yield* new CannotRun({ message })
  }
  const shared = {
    CLUSTER_SECRET: process.env.CLUSTER_SECRET || randomBytes(32).toString("base64"),
    DATABASE_URL: process.env.DATABASE_URL || (yield* throwawayPostgres)
  }
  yield* Console.log(
    process.env.REDIS_URL
      ? "Rooms are in PostgreSQL, and events and presence in Redis."
      : "Rooms, events and presence are in PostgreSQL. Set REDIS_URL to move the last two to Redis."
  )
  const startNode = Effect.fnUntraced(function* (clusterPort: number, index: number) {
    const name = `Node ${index + 1}`
    const port = Number(first) === 0 ? 0 : Number(first) + index
    const node = yield* launch(name, [process.execPath, chat], /^Chat is at (\S+)/, {
      env: { ...process.env, ...shared, PORT: `${port}`, CLUSTER_PORT: `${clusterPort}` },
      onLine: (line) => console.log(`${name}: ${line}`)
    })
    return { name, ...node }
  })
  const nodes = yield* Effect.forEach(yield* freePorts(NODES), startNode, { concurrency: NODES })
  for (const { name, match, pid } of nodes) yield* Console.log(`${name} is at ${match[1]} (process ${pid})`)
  yield* Console.log("Open two of them, and talk. Ctrl+C stops everything.")
  // The others go on when one is killed, as that is worth watching.
  yield* Effect.forEach(nodes, ({ name, ended }) => Effect.andThen(ended, Console.log(`${name} has stopped.`)), {
    concurrency: NODES
  })
  return yield* new CannotRun({ message: "No node is left." })
})

// Closing the terminal must stop everything too, and npm repeats a Ctrl+C, which must not cut the stopping short.
process.on("SIGHUP", () => process.kill(process.pid, "SIGTERM"))
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {})
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {})

main.pipe(
  Effect.scoped,
  Effect.catchTag("CannotRun", ({ message }) =>
    Effect.sync(() => {
      console.error(message.replace(/npm start$/, "npm run start:cluster"))
      process.exitCode = 1
    })
  ),
  NodeRuntime.runMain
)
