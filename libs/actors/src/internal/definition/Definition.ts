// The public types in which a user defines how actors behave. `Actors.ts` exports them.
import type * as Duration from "effect/Duration"
import type * as Effect from "effect/Effect"
import type { SchemaFor } from "#contract"

/** Bounds on each actor of a type. A value exactly at a limit is allowed, and `Infinity` turns a limit off. */
export interface Limits {
  /** How many messages may wait for their turn. Default 1,024. */
  readonly maxMailboxMessages?: number | undefined
  /** While this many publishes and tells are undelivered, no turn starts. Default 1,024. */
  readonly maxOutboxMessages?: number | undefined
  /** While undelivered publishes and tells take this many bytes, no turn starts. Default 4 MiB. */
  readonly maxOutboxBytes?: number | undefined
  /**
   * The size of the replies kept for messages with a `once` id. Each is kept for ten minutes, and counts as its length
   * plus 128 bytes. Those that weft keeps for tells and for routing get the same room again. Default 64 MiB.
   */
  readonly maxOnceBytes?: number | undefined
  /** The size of the state, as JSON. Default 16 MiB. */
  readonly maxStateBytes?: number | undefined
  /** The size of one entry's value, as JSON. Default 1 MiB. */
  readonly maxEntryBytes?: number | undefined
  /** The size of one turn's sets and deletes. Each counts as its key and value plus 64 bytes. Default 16 MiB. */
  readonly maxWriteBytes?: number | undefined
  /** How many entries one range may return. Default 10,000. */
  readonly maxRangeEntries?: number | undefined
  /** The size of the values that one range returns, as JSON. Default 16 MiB. */
  readonly maxRangeBytes?: number | undefined
  /** How many alarms may be set at once. Default 1,024. */
  readonly maxAlarms?: number | undefined
  /** No message is set aside while its target's type has this many dead letters. Default 10,000. */
  readonly maxDeadLetters?: number | undefined
  /** Nor while they take this many bytes. Each counts as its input plus 512 bytes. Default 16 MiB. */
  readonly maxDeadLetterBytes?: number | undefined
  /**
   * How long this type's tells wait for code that can take them before they are set aside, which lets later tells
   * overtake them. By default they wait for ever, and keep their order.
   */
  readonly unreachableTimeout?: Duration.Input | undefined
  /**
   * How many actors of this type may be awake on one node. At the limit, idle ones sleep early. The same number may be
   * watched. Default 250,000.
   */
  readonly maxAwake?: number | undefined
  /** How long a handler or `wake` may run. Default 30 seconds. */
  readonly turnTimeout?: Duration.Input | undefined
  /** A turn that has run this long is logged as slow, and goes on. Default 5 seconds. */
  readonly slowTurnAfter?: Duration.Input | undefined
  /** How long an actor stays awake with no message. Default 60 seconds. */
  readonly idleTimeout?: Duration.Input | undefined
}

/** The version of something that is stored, and how to read it if another version of the program stored it. */
export interface Versions {
  /** Stored beside each value. Raise it when the schema no longer reads what is stored. Default 1. */
  readonly version?: number | undefined
  /** For each older version, a function from its JSON to that of the next. */
  readonly upgrades?: Readonly<Record<number, (json: never) => unknown>> | undefined
  /**
   * For each newer version, a function from its JSON to that of the one before. Deploy it before you raise `version`,
   * and that deploy can be rolled back.
   */
  readonly downgrades?: Readonly<Record<number, (json: never) => unknown>> | undefined
}

/** How a state or the entries of a collection are stored. */
export interface StorageOptions extends Versions {
  /** Whether a `set` keeps the stored fields that the schema does not know. By default it drops them, and logs that. */
  readonly keepUnknownFields?: boolean | undefined
}

/** A collection with more settings than its schema. */
export interface VersionedCollection<Value> extends StorageOptions {
  /** The schema by which an entry's value is stored and read back. */
  readonly entry: SchemaFor<Value>
}

/**
 * How the actors of one type behave. `Entries` gives the type of each collection's values, by name, and `Names` are the
 * names of the messages.
 */
export interface Definition<State, On, Resources, R, Entries = {}, Names extends PropertyKey = string>
  extends Limits, StorageOptions {
  /** The schema by which the state is stored and read back. */
  readonly state: SchemaFor<State>
  /** The state of an actor that has none stored. If the actor has views, it must always return an equal value for a key. */
  readonly initial: (key: string) => NoInfer<State>
  /** The versions of messages whose input has changed. They apply to stored messages: alarms, and tells from a turn. */
  readonly messages?: { readonly [Name in Names]?: Versions } | undefined
  /** The schema of each collection's values, or `{ entry, version, upgrades }`. See `Collection`. */
  readonly collections?:
    | { readonly [Name in keyof Entries]: SchemaFor<Entries[Name]> | VersionedCollection<Entries[Name]> }
    | undefined
  /**
   * Runs before an actor's first turn, in a scope that closes when it sleeps or restarts. Its result is
   * `self.resources`. For that type to be inferred, write `wake` above `on`. If `wake` or a handler uses `Effect.fn`,
   * assign `wake` to a constant first.
   */
  readonly wake?:
    | ((self: { readonly key: string; readonly state: NoInfer<State> }) => Effect.Effect<Resources, never, R>)
    | undefined
  /** A handler for each message. */
  readonly on: On
}
