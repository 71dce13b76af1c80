// The entry point `#actors`: what weft's other libraries may use. Servers use `ActorHost` and `actorStats`, and the
// cluster uses `Placement` and `LocalHost`. The store's types and `hostOf` are here for tests.
export { encodeCallerFields } from "./internal/caller.ts"
export * from "./internal/message.ts"
export { type LocalHost, type Placement, PlacementKey } from "./internal/Placement.ts"
export { type ActorHost, actorStats, findHost, hostOf } from "./internal/Registry.ts"
export { type OnceRecord, type Row, type Store, StoreKey, type Wakeup } from "./internal/store/Store.ts"
export { EncodedView, tagOf } from "./internal/views/EncodedView.ts"
export { Replica, type ReplicaListener } from "./internal/views/Replica.ts"

/** Loads the SQL store on demand, because every server imports this file and most have no use for effect/sql. */
export const loadSql = async () => ({
  ...(await import("./internal/sql/drivers.ts")),
  ...(await import("./internal/sql/sqlStore.ts"))
})
