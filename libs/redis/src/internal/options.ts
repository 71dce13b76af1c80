// The options of `RedisHub.layer`.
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
