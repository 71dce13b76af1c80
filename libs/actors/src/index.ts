// The entry point `weft/actors`.
/** Runs actors, and sends them messages. */
export * as Actors from "./Actors.ts"
/** Where actors are stored. */
export * as ActorStore from "./ActorStore.ts"
/** The stored alarms and tells that could not be delivered. */
export * as DeadLetters from "./DeadLetters.ts"
export type * from "./Collection.ts"
export * from "./errors.ts"
export type * from "./Self.ts"
