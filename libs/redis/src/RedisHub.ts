// The public entry point for running a hub on Redis.
import * as Layer from "effect/Layer"
import { Broker, type BrokerError, Hub } from "weft/hub"
import { makeBrokerOn, makeRedisBroker } from "./internal/broker/redisBroker.ts"
import type { ClusterOptions, Options, SentinelOptions } from "./internal/options.ts"
import { cluster } from "./internal/topology/cluster.ts"
import { sentinel } from "./internal/topology/sentinel.ts"

export type { ClusterOptions, Options, SentinelOptions }

const hubOn = (broker: ReturnType<typeof makeBrokerOn>, options: Hub.Options) =>
  Layer.provide(Hub.layer(options), Layer.effect(Broker.Broker, broker))

/**
 * A hub that spans every node on one Redis, 7.0 or later. It needs the `redis` package. The layer fails to build if
 * Redis is unreachable, is a replica, a Sentinel or one shard of several, or denies the user a permission that the hub
 * needs.
 */
export const layer = (options: Options): Layer.Layer<Hub.Hub, BrokerError> => hubOn(makeRedisBroker(options), options)

/**
 * The same hub on the primary that Redis Sentinel names, which it follows through a failover. Subscribers then get a
 * gap. The layer fails to build if no Sentinel names a primary that can be reached.
 */
export const layerSentinel = (options: SentinelOptions): Layer.Layer<Hub.Hub, BrokerError> =>
  hubOn(makeBrokerOn(sentinel(options), options), options)

/**
 * The same hub on a Redis Cluster, with each key's events and announcements on one shard. It follows failovers and
 * slots that move, and subscribers of those keys get a gap. The layer fails to build unless it reaches every shard.
 */
export const layerCluster = (options: ClusterOptions): Layer.Layer<Hub.Hub, BrokerError> =>
  hubOn(makeBrokerOn(cluster(options), options), options)
