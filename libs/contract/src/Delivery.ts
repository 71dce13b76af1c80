// The items that a subscription delivers, and the positions that order them.
import type { Issue } from "./internal/codecs/issues.ts"

/** A place in one key's events. Offsets rise by one from 1, and mean something only within their epoch. */
export interface Position {
  /** Opaque. It changes when the key's numbering starts again. */
  readonly epoch: string
  /** The number of an event. 0 is the place before the first. */
  readonly offset: number
}

/** The subscription is live, and events continue after this position. */
export interface Subscribed extends Position {
  readonly _tag: "Subscribed"
  /** Whether it continues from the position that was asked for, with nothing missed. */
  readonly resumed: boolean
}

/** One event. Its position is the one to resume after. */
export interface Event<A> extends Position {
  readonly _tag: "Event"
  /** What was published, decoded by the topic's schema. */
  readonly value: A
}

/** Events were lost. They continue after this position. */
export interface Gap extends Position {
  readonly _tag: "Gap"
  /**
   * `expired`: the events were no longer in history. `slow`: they were skipped because the reader was too slow.
   * `reset`: the epoch changed.
   */
  readonly reason: "expired" | "slow" | "reset"
}

/** An event that the topic's schema refuses, such as one from another version of the application. */
export interface Undecodable extends Position {
  readonly _tag: "Undecodable"
  /** The event as it was published, parsed from JSON. */
  readonly json: unknown
  /** What the schema found wrong. */
  readonly issues: ReadonlyArray<Issue>
}

/** One connection that is present on a key. */
export interface Member<P> {
  /** The connection's id, so a user with two tabs is two members. `peopleOf` lists each user once. */
  readonly id: string
  /** The id that the user signed in with. It is there only if the member's route sets `showUserId` for the topic. */
  readonly userId?: string
  /** The member's presence value, decoded by the topic's presence schema. */
  readonly value: P
}

/** Who is present now. It is delivered after `Subscribed` and after each change. A slow reader gets only the latest. */
export interface Presence<P> {
  readonly _tag: "Presence"
  /** The whole list, not a change to it. */
  readonly members: ReadonlyArray<Member<P>>
  /** The ids of further members, whose values the topic's schema refuses. */
  readonly undecodable: ReadonlyArray<string>
}

/** Which of a key's events to read. With neither, all that history holds. */
export interface HistoryOptions {
  /** Only the newest this many. */
  readonly last?: number | undefined
  /** Only those whose offsets are below this. To read the previous page, give the first offset of the one you have. */
  readonly before?: number | undefined
}

/** A key's recent events, oldest first. */
export interface History<A> {
  /** The key's epoch, known even when there are no events. */
  readonly epoch: string
  /** Oldest first. */
  readonly events: ReadonlyArray<Event<A> | Undecodable>
}

/** An item of a subscription. Only a topic with presence delivers `Presence`. */
export type Delivery<A, P = never> =
  | Subscribed
  | Event<A>
  | Gap
  | Undecodable
  | ([P] extends [never] ? never : Presence<P>)
