// Serves the route and the page that Vite has built, on PORT. Boards are kept in the file SQLITE_PATH.
import { join } from "node:path"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Config from "effect/Config"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as HttpStaticServer from "effect/http/HttpStaticServer"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Server } from "weft/server"
import { route, services } from "./server.ts"

const Port = Schema.Int.check(Schema.isBetween({ minimum: 0, maximum: 65_535 }))

const serve = Effect.gen(function* () {
  const files = yield* HttpStaticServer.make({ root: join(import.meta.dirname, "../dist"), cacheControl: "no-cache" })
  const http = yield* NodeHttpServer.makeHandler(files, { scope: yield* Effect.scope })
  const port = yield* Config.withDefault(Config.schema(Port, "PORT"), 8080)
  const server = yield* Server.make({ port, routes: [route], http })
  yield* Console.log(`The board is at http://${server.host}:${server.port} - open it in two tabs. Ctrl+C stops it.`)
  return yield* Effect.never
})

const store = Layer.unwrap(
  Effect.map(Config.withDefault(Config.String("SQLITE_PATH"), "board.sqlite"), (path) =>
    ActorStore.layerSqlite({ path })
  )
)

serve.pipe(
  Effect.scoped,
  Effect.provide([Layer.provideMerge(services, [Hub.layerMemory, store]), NodeHttpServer.layerHttpServices]),
  // These errors, such as a port that is taken, name their cause. A stack trace would only hide it.
  Effect.catch(({ message }) =>
    Effect.andThen(
      Console.error(message),
      Effect.sync(() => (process.exitCode = 1))
    )
  ),
  NodeRuntime.runMain
)
