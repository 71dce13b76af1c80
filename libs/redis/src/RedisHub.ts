import type * as Duration from "effect/Duration"
import * as Layer from "effect/Layer"
import type * as Redacted from "effect/Redacted"
import { Broker, type BrokerError, Hub } from "weft/hub"
import { makeRedisBroker } from "./internal/broker/redisBroker.ts"

/** Settings of a hub on Redis. Hubs with the same server, database and prefix are nodes of one hub. */
export interface Options extends Hub.Options {
  /** `redis://user:password@host:port/database`, or `rediss://` for TLS. */
  readonly url: string | Redacted.Redacted
  /** For `rediss://`: certificates to trust in place of the system's, as PEM text. */
  readonly ca?: string | undefined
  /** What every key and channel begins with. Default `weft`. */
  readonly prefix?: string | undefined
  /** How long a publish or a read may take, through outages too. At most 10 minutes. Default 5 seconds. */
  readonly timeout?: Duration.Input | undefined
  /** How often each key with subscribers is checked for events that were never announced. Default 10 seconds. */
  readonly checkInterval?: Duration.Input | undefined
  /** How long a node may be silent before its members leave, which they do within a quarter more. Default 20 seconds. */
  readonly presenceLease?: Duration.Input | undefined
  /** How long a key that nobody uses keeps its position. Default 1 day. */
  readonly positionTtl?: Duration.Input | undefined
}

/**
 * A hub that spans every node on one Redis, 7.0 or later. It needs the `redis` package. It fails at its start if Redis
 * is away, is a replica, a Sentinel or one shard of several, or denies the user a right that the hub needs.
 */
export const layer = (options: Options): Layer.Layer<Hub.Hub, BrokerError> =>
  Layer.provide(Hub.layer(options), Layer.effect(Broker.Broker, makeRedisBroker(options)))
