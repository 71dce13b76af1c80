// The entry point `weft/actors`.
/** Runs actors, and sends them messages. */
export * as Actors from "./Actors.ts"
/** Where actors are stored. */
export * as ActorStore from "./ActorStore.ts"
export type * from "./Collection.ts"
export * from "./errors.ts"
export type * from "./Self.ts"
