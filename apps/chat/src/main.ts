import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { type ListenFailed, Server } from "weft/server"
import { backend } from "./backend.ts"
import { chat } from "./chat.ts"
import { bundlePage } from "./page.ts"
import { rooms } from "./room.ts"
import { readSettings, type Settings, warningFor } from "./settings.ts"

/** For a mistake that the user can put right, where a stack trace would only hide the remedy. */
const giveUp = (line: string): Effect.Effect<void> =>
  Effect.sync(() => {
    console.error(line)
    process.exitCode = 1
  })

const explain = ({ reason, port, message }: ListenFailed): string =>
  reason === "port taken"
    ? `Port ${port} is in use. Stop the program that holds it, or choose another: PORT=${port === 8081 ? 8082 : 8081} npm start`
    : message

const serve = Effect.fnUntraced(function* (settings: Settings) {
  const server = yield* Server.make({ port: settings.port, routes: [chat], http: yield* bundlePage })
  const warning = warningFor(settings)
  if (warning !== undefined) yield* Console.error(warning)
  yield* Console.log(`Chat is at http://${server.host}:${server.port} - open it in two tabs. Ctrl+C stops it.`)
  return yield* Effect.never
}, Effect.scoped)

// These errors name a service by its host and port, and never hold its URL.
const advise = (message: string, remedy: string): Effect.Effect<void> =>
  giveUp(`${message.replace(/\.$/, "")}. ${remedy}`)

const storeRemedy = ({ databaseUrl }: Settings): string =>
  databaseUrl ? "Check DATABASE_URL." : "SQLITE_PATH names another file."

const run = (settings: Settings): Effect.Effect<void> =>
  serve(settings).pipe(
    Effect.provide(Layer.provideMerge(rooms, backend(settings))),
    Effect.catchTags({
      ListenFailed: (error) => giveUp(explain(error)),
      BrokerError: ({ message, detail }) =>
        settings.redisUrl ? advise(message, "Check REDIS_URL.") : advise(detail, storeRemedy(settings)),
      JoinFailed: ({ message }) =>
        advise(message, "Each node needs a CLUSTER_PORT of its own, and the same CLUSTER_SECRET."),
      StoreError: ({ message }) => advise(message, storeRemedy(settings))
    })
  )

readSettings.pipe(
  Effect.flatMap(run),
  Effect.catchTag("BadSetting", ({ message }) => giveUp(message)),
  NodeRuntime.runMain
)
