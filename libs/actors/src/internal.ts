// The entry point `#actors`: what weft's other libraries may use. Servers use `ActorHost` and `hostsIn`, and the
// cluster uses `Placement` and `LocalHost`. Jobs use `Host` and `Turn`. The store's types are here for tests.
export { encodeCallerFields } from "./internal/caller.ts"
export { readEntries } from "./internal/collections/readEntries.ts"
export { lettersIn } from "./internal/deadLetters/LetterStore.ts"
export { dropLetter, listLetters, retryLetter } from "./internal/deadLetters/operations.ts"
export { Nested, type NestedValue, type NestedValues, PlainState } from "./internal/definition/Behavior.ts"
export { convertStored, readStored, type VersionedCodec } from "./internal/definition/readStored.ts"
export { encodeOrThrow } from "./internal/definition/userCode.ts"
export { Versioning } from "./internal/definition/Versioning.ts"
export type { Host } from "./internal/Host.ts"
export { actorMetrics } from "./internal/inspect/actorMetrics.ts"
export type * from "./internal/inspect/Inspection.ts"
export { awakeActors, inspectByName } from "./internal/inspect/node.ts"
export { storeCheck } from "./internal/inspect/storeCheck.ts"
export { listActors } from "./internal/listActors.ts"
export * from "./internal/message.ts"
export { type LocalHost, type Placement, PlacementKey } from "./internal/Placement.ts"
export { type ActorHost, actorStats, findHost, hostOf, hostsIn } from "./internal/Registry.ts"
export { type OnceRecord, type Row, type Store, StoreKey, type Wakeup } from "./internal/store/Store.ts"
export type { Turn } from "./internal/turn/Turn.ts"
export { EncodedView, tagOf } from "./internal/views/EncodedView.ts"
export { Replica, type ReplicaListener } from "./internal/views/Replica.ts"

/** Loads the SQL store on demand, because every server imports this file and most have no use for effect/sql. */
export const loadSql = () => import("./internal/sql/drivers.ts")
