// What a hub needs from the place where events are kept. Only authors of a broker use this module.
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Position } from "weft"
import type { Message } from "#rpc"
import type { BrokerError } from "./errors.ts"

/** One key of one topic. */
export interface Address {
  /** The topic's name, which holds no dot. */
  readonly topic: string
  /** Any text, dots included. */
  readonly key: string
}

/** A key's sequence of events. Each log has its own epoch, which names one unbroken run of offsets. */
export interface Log extends Address {
  /**
   * How many events to keep, and for how long. A broker that is short of room may keep less, dropping the oldest first.
   */
  readonly history: { readonly size: number; readonly ttlMillis: number }
}

/** An event with its position in the log. */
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
  /**
   * For a broker that keeps a log's events when it gives the log a new epoch: the newest offset at that moment. A
   * subscriber that sees the epoch change goes on from there, and so gets none of those events twice. Default 0.
   */
  readonly inherited?: number | undefined
  /** In order, with no holes. */
  readonly events: ReadonlyArray<Stored>
}

/** Receives the announcements of a log, a member list or a control channel. Its methods neither throw nor wait. */
export interface Listener<A> {
  /** Takes one event, change or message. */
  receive(item: A): void
  /**
   * Something may have been missed. A broker that can lose items calls this when listening takes effect, after
   * every outage, and from time to time. Calling it when nothing was missed is harmless.
   */
  check(): void
}

/** Named channels between nodes, where a node is one hub. Their messages are neither numbered nor stored. */
export interface Control {
  /**
   * Reaches the other nodes that listen on the channel, never this one. Each gets a message at most once, and one
   * node's messages in the order sent. Text stays text and bytes stay bytes. Success means sent, not delivered.
   */
  readonly send: (channel: string, message: Message) => Effect.Effect<void, BrokerError>
  /** Listens until the returned function is called, also after outages. A node has one listener per channel. */
  readonly listen: (channel: string, listener: Listener<Message>) => () => void
  /** Waits until every `listen` so far has taken effect, or until the broker is found to be unreachable. */
  readonly ready: Effect.Effect<void>
}

/** One connection's presence on a key. */
export interface StoredMember {
  /** Names the connection, and perhaps its user. It is any text, and a broker must return it unchanged. */
  readonly id: string
  /** The encoded value, as JSON text. */
  readonly json: string
}

/**
 * A key's members at one moment. Its position counts the changes to the list, separately from the key's events, and its
 * epoch follows the same rule as a log's. A list with neither members nor watchers may be forgotten.
 */
export interface MemberList extends Position {
  /** The members on all nodes. */
  readonly members: ReadonlyArray<StoredMember>
}

/** The change that brought a list to this position. */
export interface MemberChange extends Position {
  /** The id of the member that joined, changed its value or left. */
  readonly id: string
  /** The member's new value as JSON text, or undefined if it left. */
  readonly json: string | undefined
}

/**
 * One node's access to presence. Its calls to `set` and `remove` take effect in the order in which they began.
 *
 * An entry belongs to the node that set it last. When that node's scope closes or its lease expires, the entry is
 * removed and that is announced like any other change. If a node is still running after its lease expired, or the
 * broker loses data, the broker puts that node's entries back.
 */
export interface Members {
  /**
   * Adds or replaces an entry, numbers the change and announces it, as one step. Returns false, and changes nothing, if
   * a new id would take the list past `limit`. After a failure or an interruption it may or may not have happened.
   */
  readonly set: (address: Address, member: StoredMember, limit: number) => Effect.Effect<boolean, BrokerError>
  /** Removes the entry if it belongs to this node. It does not wait: the broker retries until it succeeds. */
  readonly remove: (address: Address, id: string) => void
  /** Every node's entries, as they were at some moment during this call. */
  readonly read: (address: Address) => Effect.Effect<MemberList, BrokerError>
  /**
   * Announces the changes of all nodes, including this one, until the returned function is called. They may be
   * lost, repeated, late or out of order, as long as a `check` follows any loss. The hub then reads the list again.
   */
  readonly watch: (address: Address, listener: Listener<MemberChange>) => () => void
}

/**
 * Numbers, keeps and announces events for one or more hubs. Every Effect here ends within a deadline.
 *
 * A position never names two different events. So when a broker loses a log's position, or may have gone back to an
 * older one, it must give the log an epoch that it never had before.
 */
export class Broker extends Context.Service<
  Broker,
  {
    /**
     * Numbers the event, stores it and announces it, as one step. Success means stored, not delivered. If this log saw
     * the same `id` in the last ten minutes, it stores and announces nothing, and returns the first position. The same
     * goes for a `Sequence` that is not above its sender's latest in that time, which returns the latest one's
     * position.
     */
    readonly append: (log: Log, json: string, id?: string | Sequence) => Effect.Effect<Position, BrokerError>
    /**
     * Says that the sender will not append this sequence, or a lower one, to the log again. If it is still the sender's
     * latest, the broker may forget it before the ten minutes are over. It neither throws nor waits. A broker that
     * several processes share should leave this out: a process that was frozen may still repeat the sequence.
     */
    readonly release?: ((address: Address, id: Sequence) => void) | undefined
    /**
     * Announces events until the returned function is called, also after outages. Meanwhile the log's position must not
     * expire. Announcements may be lost, repeated, late or out of order, as long as a `check` follows any loss.
     */
    readonly watch: (log: Log, listener: Listener<Stored>) => () => void
    /**
     * Returns the log as it was at some moment during this call, so it includes every append that succeeded before the
     * call. It creates the log if there is none. If the page is ahead of the announcements, the hub treats the missing
     * ones as lost, and gets those events from history.
     */
    readonly read: (log: Log, range: Range) => Effect.Effect<Page, BrokerError>
    /** Connects the caller to the control channels as a node, until the scope closes. */
    readonly control: Effect.Effect<Control, never, Scope.Scope>
    /** Lets the caller hold presence entries as a node, until the scope closes. */
    readonly members: Effect.Effect<Members, never, Scope.Scope>
    /**
     * Returns false while the broker is known to be unreachable. It sends no request. Leave it out if that cannot
     * happen.
     */
    readonly isUp?: (() => boolean) | undefined
  }
>()("weft/Broker") {}
