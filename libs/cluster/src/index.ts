// The entry point `weft/cluster`.
/** Places actors on many nodes. */
export * as ActorCluster from "./ActorCluster.ts"
export * from "./errors.ts"
