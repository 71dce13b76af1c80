// How the hub's commands differ between the kinds of Redis deployment.

export interface Dialect {
  /** Whether keys and channels are divided among shards by their slots. */
  readonly isSharded: boolean
  /** Whether the hub follows a change of primary. */
  readonly failsOver: boolean
  readonly publish: "PUBLISH" | "SPUBLISH"
  readonly subscribe: "SUBSCRIBE" | "SSUBSCRIBE"
}

export const SINGLE: Dialect = { isSharded: false, failsOver: false, publish: "PUBLISH", subscribe: "SUBSCRIBE" }

/** It announces as a single server does, so a node that is given the primary's own address is part of the same hub. */
export const SENTINEL: Dialect = { ...SINGLE, failsOver: true }

/** A cluster copies each PUBLISH to all of its servers. Sharded pub/sub keeps a message within one shard. */
export const CLUSTER: Dialect = { isSharded: true, failsOver: true, publish: "SPUBLISH", subscribe: "SSUBSCRIBE" }
