// The public layer that spreads actors over several nodes. `internal/membership` keeps track of the nodes and of which
// owns what, `internal/routing` carries messages between them, and `internal/security` has them prove themselves.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { ActorStore, type StoreError } from "weft/actors"
import { loadSql, PlacementKey, StoreKey } from "#actors"
import { IsReadOnly } from "#runtime"
import type { JoinFailed } from "./errors.ts"
import { join } from "./internal/join.ts"
import type { Options } from "./internal/settings.ts"
import type { TlsOptions } from "./internal/security/options.ts"

export type { Options, TlsOptions }

/** A store in PostgreSQL that runs each actor on one node, and routes its messages there. It needs `@effect/sql-pg`. */
export const layer = (options: Options): Layer.Layer<ActorStore.ActorStore, StoreError | JoinFailed> =>
  Layer.effect(
    ActorStore.ActorStore,
    Effect.gen(function* () {
      const { connectPostgres, makeSqlStore } = yield* Effect.promise(loadSql)
      const sql = yield* connectPostgres(options)
      const store = yield* makeSqlStore(sql, options)
      // A dry run must not be given any actors.
      if (yield* IsReadOnly) return { [StoreKey]: store }
      return { [StoreKey]: store, [PlacementKey]: yield* join(sql, options) }
    })
  )
