// What a hub needs from the place where events are kept. Only authors of a broker use this module.
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Position } from "weft"
import type { Message } from "#rpc"
import type { BrokerError } from "./errors.ts"

/** One key of one topic. */
export interface Address {
  /** Holds no dot. */
  readonly topic: string
  /** Any text, dots included. */
  readonly key: string
}

/** A key's sequence of events, with an epoch of its own. */
export interface Log extends Address {
  /** The most to keep. A broker short of room may keep less, but always drops the oldest first. */
  readonly history: { readonly size: number; readonly ttlMillis: number }
}

/** An event with its number. */
export interface Stored extends Position {
  /** The encoded event, as JSON text. */
  readonly json: string
}

/** The id of an event from a sender that appends one at a time, in rising order. Only its latest need be remembered. */
export interface Sequence {
  /** Names the sender. */
  readonly sender: string
  /** Rises with each of its events. */
  readonly sequence: number
}

/** The first `limit` events still kept whose offsets are above `after`, or the newest `last`. */
export type Range = { readonly after: number; readonly limit: number } | { readonly last: number }

/** A log at one moment. Its position is that of the newest event, kept or not, and has offset 0 before the first. */
export interface Page extends Position {
  /** The offset of the oldest event kept, or `offset + 1` when there is none. All later ones are kept too. */
  readonly oldest: number
  /** In order, with no holes. */
  readonly events: ReadonlyArray<Stored>
}

/** Hears a log, a member list or a control channel. Its methods neither throw nor wait. */
export interface Listener<A> {
  /** Takes one event, change or message. */
  receive(item: A): void
  /**
   * Something may have been missed. A broker that can lose items calls this when listening comes into force, after
   * every outage, and from time to time. It may be called without need.
   */
  check(): void
}

/** One node's line to the others. Nothing on it is numbered or stored. */
export interface Control {
  /**
   * Reaches the other nodes that listen on the channel, never this one. Each gets a message at most once, and one
   * node's messages in the order sent. Text stays text and bytes stay bytes. Success means sent, not delivered.
   */
  readonly send: (channel: string, message: Message) => Effect.Effect<void, BrokerError>
  /** Listens, through outages too, until the returned function is called. A node has one listener per channel. */
  readonly listen: (channel: string, listener: Listener<Message>) => () => void
  /** Waits until every `listen` so far is in force, or until the broker is found to be away. */
  readonly ready: Effect.Effect<void>
}

/** One connection's presence on a key. */
export interface StoredMember {
  /** The connection's id. */
  readonly id: string
  /** The encoded value, as JSON text. */
  readonly json: string
}

/**
 * A key's members at one moment. Its position counts the list's changes, apart from the key's events, and under the
 * same rule for epochs. A list with neither members nor watchers may be forgotten.
 */
export interface MemberList extends Position {
  /** Those of every node. */
  readonly members: ReadonlyArray<StoredMember>
}

/** The change that brought a list to this position. */
export interface MemberChange extends Position {
  /** The member that came, changed or left. */
  readonly id: string
  /** Undefined when the member left. */
  readonly json: string | undefined
}

/**
 * One node's access to presence. Its calls to `set` and `remove` take effect in the order in which they began.
 *
 * An entry belongs to the node that set it last. It leaves, as a change like any other, when that node's scope closes
 * or its lease lapses. If a node outlives its lease, or the broker loses data, the broker puts that node's entries back.
 */
export interface Members {
  /**
   * Adds or replaces an entry, numbers the change and announces it, as one step. Gives false, and changes nothing, if a
   * new id would take the list past `limit`. After a failure or an interruption it may or may not have happened.
   */
  readonly set: (address: Address, member: StoredMember, limit: number) => Effect.Effect<boolean, BrokerError>
  /** Removes the entry if it belongs to this node. It does not wait: the broker sees it through, after an outage too. */
  readonly remove: (address: Address, id: string) => void
  /** Every node's entries, as they were at some moment during this call. */
  readonly read: (address: Address) => Effect.Effect<MemberList, BrokerError>
  /**
   * Announces every node's changes, this one's too, until the returned function is called. As with events, they may be
   * lost, repeated, late or out of order, as long as a `check` follows any loss. The hub then reads the list again.
   */
  readonly watch: (address: Address, listener: Listener<MemberChange>) => () => void
}

/**
 * Numbers, keeps and announces events for one or more hubs. Every Effect here ends within a deadline.
 *
 * A position names one event for good: when a broker loses a log's position, or may have gone back to an older one, the
 * log gets an epoch that it never had before.
 */
export class Broker extends Context.Service<
  Broker,
  {
    /**
     * Numbers the event, stores it and announces it, as one step. Success means stored, not delivered. An `id` that
     * this log saw in the last ten minutes gets its first position back, and nothing is stored or announced. So does a
     * `Sequence` that is not above its sender's latest in that time, which gets the latest one's position.
     */
    readonly append: (log: Log, json: string, id?: string | Sequence) => Effect.Effect<Position, BrokerError>
    /**
     * Says that the sender will not append this sequence, or a lower one, to the log again. If it is still the sender's
     * latest, the broker may forget it before the ten minutes are over. It neither throws nor waits. A broker that
     * several processes share should leave this out: a process that was frozen may still repeat the sequence.
     */
    readonly release?: ((address: Address, id: Sequence) => void) | undefined
    /**
     * Announces events, through outages too, until the returned function is called, and meanwhile keeps the log's
     * position. Announcements may be lost, repeated, late or out of order, as long as a `check` follows any loss.
     */
    readonly watch: (log: Log, listener: Listener<Stored>) => () => void
    /**
     * The log as it was at some moment during this call, so with every append that had succeeded before it. A log that
     * does not exist is begun. If the page overtakes announcements, the hub takes them for lost and turns to history.
     */
    readonly read: (log: Log, range: Range) => Effect.Effect<Page, BrokerError>
    /** Makes the caller a node, until the scope closes. */
    readonly control: Effect.Effect<Control, never, Scope.Scope>
    /** Lets the caller hold presence entries as a node, until the scope closes. */
    readonly members: Effect.Effect<Members, never, Scope.Scope>
    /** False while it is known to be away. It answers from what it knows, at once. One that is never away needs none. */
    readonly isUp?: (() => boolean) | undefined
  }
>()("weft/Broker") {}
