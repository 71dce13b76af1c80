// The options of `RedisHub`'s layers.
import type * as Duration from "effect/Duration"
import type * as Redacted from "effect/Redacted"
import type { Hub } from "weft/hub"

/** Settings of a hub on Redis. Hubs with the same server, database and prefix are nodes of one hub. */
export interface Options extends Hub.Options {
  /** `redis://user:password@host:port/database`, or `rediss://` for TLS. */
  readonly url: string | Redacted.Redacted
  /** For `rediss://`: certificates to trust in place of the system's, as PEM text. */
  readonly ca?: string | undefined
  /** The prefix of every key and channel. Default `weft`. */
  readonly prefix?: string | undefined
  /**
   * How long a publish or a read may take, including any wait for a reconnect. At most 10 minutes. Default 5 seconds.
   */
  readonly timeout?: Duration.Input | undefined
  /** How often each key with subscribers is checked for events that pub/sub did not deliver. Default 10 seconds. */
  readonly checkInterval?: Duration.Input | undefined
  /**
   * How long a node may be silent before its members are removed. Removal can take a quarter longer. Default 20
   * seconds.
   */
  readonly presenceLease?: Duration.Input | undefined
  /** How long a key that nobody uses keeps its position. Default 1 day. */
  readonly positionTtl?: Duration.Input | undefined
}

/** Settings of a hub on a Redis Cluster. Hubs with the same cluster and prefix are nodes of one hub. */
export interface ClusterOptions extends CommonOptions {
  /**
   * Some of the cluster's servers, each as `redis://user:password@host:port`, or `rediss://` for TLS. The hub finds the
   * others through them. The URLs may differ only in host and port.
   */
  readonly urls: ReadonlyArray<string | Redacted.Redacted>
}

/** Settings of a hub on the primary that a set of Sentinels watches. */
export interface SentinelOptions extends CommonOptions {
  /**
   * Every Sentinel, each as `redis://user:password@host:port/database`, or `rediss://` for TLS. TLS and the database
   * apply to the primary. The URLs may differ only in host and port.
   */
  readonly urls: ReadonlyArray<string | Redacted.Redacted>
  /** The name under which the Sentinels watch the primary, as in `sentinel monitor NAME`. */
  readonly name: string
  /** How to sign in to the primary. Default: as to the Sentinels. `{}` means that it asks for no password. */
  readonly primary?:
    | { readonly username?: string | undefined; readonly password?: string | Redacted.Redacted | undefined }
    | undefined
}

export type CommonOptions = Omit<Options, "url">
