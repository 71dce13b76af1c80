// The public entry point for running a hub on Redis.
import * as Layer from "effect/Layer"
import { Broker, type BrokerError, Hub } from "weft/hub"
import { makeRedisBroker } from "./internal/broker/redisBroker.ts"
import type { Options } from "./internal/options.ts"

export type { Options }

/**
 * A hub that spans every node on one Redis, 7.0 or later. It needs the `redis` package. The layer fails to build if
 * Redis is unreachable, is a replica, a Sentinel or one shard of several, or denies the user a permission that the hub
 * needs.
 */
export const layer = (options: Options): Layer.Layer<Hub.Hub, BrokerError> =>
  Layer.provide(Hub.layer(options), Layer.effect(Broker.Broker, makeRedisBroker(options)))
