// Where events travel and where rooms are kept. Nothing else in the app depends on the choice.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import type { Settings } from "./settings.ts"

// Redis and the cluster are imported on demand, so that a single node starts sooner.
const hub = Effect.fnUntraced(function* ({ redisUrl, databaseUrl, sqlitePath }: Settings) {
  // Without Redis, events are kept beside the rooms.
  if (redisUrl === undefined) {
    return databaseUrl === undefined ? Hub.layerSqlite({ path: sqlitePath }) : Hub.layerPostgres({ url: databaseUrl })
  }
  const { RedisHub } = yield* Effect.promise(() => import("weft/redis"))
  return RedisHub.layer({ url: redisUrl })
}, Layer.unwrap)

const store = Effect.fnUntraced(function* ({ databaseUrl, clusterPort, clusterSecrets, sqlitePath }: Settings) {
  if (databaseUrl === undefined) return ActorStore.layerSqlite({ path: sqlitePath })
  if (clusterPort === undefined) return ActorStore.layerPostgres({ url: databaseUrl })
  const { ActorCluster } = yield* Effect.promise(() => import("weft/cluster"))
  return ActorCluster.layer({ url: databaseUrl, port: clusterPort, secret: clusterSecrets })
}, Layer.unwrap)

// The hub comes first, so that a node that cannot reach it never joins the cluster and takes rooms.
export const backend = (settings: Settings) => Layer.provideMerge(store(settings), hub(settings))
