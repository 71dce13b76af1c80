export { type ActorHost, actorStats, findHost, type Host, hostOf, hostsIn } from "./internal/Host.ts"
export { addressText, decodeOutcome, encodeOutcome, type Message, type Outcome } from "./internal/message.ts"
export { type Placement, PlacementKey } from "./internal/Placement.ts"
export { type OnceRecord, type Row, type Store, StoreKey, type Wakeup } from "./internal/store/Store.ts"

/** Every server imports this file, and most have no use for effect/sql. */
export const loadSql = async () => ({
  ...(await import("./internal/sql/drivers.ts")),
  ...(await import("./internal/sql/sqlStore.ts"))
})
