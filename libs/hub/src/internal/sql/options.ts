// The public settings that a hub has in either database. `Hub.ts` builds its options from them.
import type * as Duration from "effect/Duration"
import type { SqlOptions } from "#sql"

/** Settings of a hub in SQLite or PostgreSQL. Hubs with the same database and prefix are nodes of one hub. */
export interface BrokerOptions extends SqlOptions {
  /**
   * How often a node looks for events from transactions, and for those of other nodes where no notification tells it of
   * them. Default 50 milliseconds.
   */
  readonly pollInterval?: Duration.Input | undefined
  /** How long a node may be silent before its members are removed. Removal can take a quarter longer. Default 20 seconds. */
  readonly presenceLease?: Duration.Input | undefined
  /** How long a key that nobody uses keeps its position. It is kept for 10 minutes at least. Default 1 day. */
  readonly positionTtl?: Duration.Input | undefined
}
