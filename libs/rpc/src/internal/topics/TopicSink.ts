// The interface through which the hub hands a subscriber what happens on one key of a topic. Everything here is data:
// the sink decides how to write it. It is all synchronous, because it runs for every message.
import type { Gap, Position } from "#contract/index"
import type { SharedMessage } from "../Channel.ts"

/** An event as a broker stores it: its position, and its value as JSON text. */
export interface StoredEvent extends Position {
  readonly json: string
}

/**
 * Where sinks cache what all the events of one key have in common. The hub makes one for each key, and never reads it.
 */
export interface KeyCache {
  eventPrefix: string | undefined
}

/** One event on its way to many sinks. The first sink that encodes it leaves the result here for the others. */
export class SharedEvent {
  readonly stored: StoredEvent
  readonly keyCache: KeyCache
  message: SharedMessage | undefined = undefined
  /** The size of `message`, or 0 until a sink needs it. */
  bytes = 0

  constructor(stored: StoredEvent, keyCache: KeyCache) {
    this.stored = stored
    this.keyCache = keyCache
  }
}

/** A connection that is present on a key. */
export interface MemberEntry {
  /** The connection's id. */
  readonly id: string
  /** Undefined unless the member's route shows it. */
  readonly userId: string | undefined
  /** The member's value, as JSON text. */
  readonly json: string
}

/** A batch of changes to a key's members. Many sinks share it, and the first caches its encoding in `message`. */
export interface PresenceChange {
  /** The members who joined or changed their value. */
  readonly joins: ReadonlyArray<MemberEntry>
  /** The ids of the members who left. */
  readonly leaves: ReadonlyArray<string>
  message?: SharedMessage
}

/**
 * All the members of a key. Many sinks share it, and cache their encodings in `json` and `message`. The hub makes a new
 * one after each change, so these caches never need clearing.
 */
export interface PresenceState {
  /** This is the hub's own map, so later changes show in it. */
  readonly members: ReadonlyMap<string, MemberEntry>
  json?: string
  message?: SharedMessage
}

/** Where a subscription starts. Its first event is the one after this position. */
export interface SubscriptionStart extends Position {
  /** Whether it continues from the position that the subscriber asked for. */
  readonly resumed: boolean
  /** Who is present, if the topic has presence. */
  readonly presence?: PresenceState
}

/**
 * Receives the deliveries of one subscription. An `offer` method returns false, and queues nothing, if the sink's
 * buffer is full. A `write` method always queues. No method runs a user's code.
 */
export interface TopicSink {
  offerEvent(event: SharedEvent): boolean
  /** Used while catching up, and only when the sink is not `backedUp`. */
  writeEvent(event: SharedEvent): void
  writeGap(gap: Gap): void
  offerPresenceChange(change: PresenceChange): boolean
  /** Replaces the subscriber's member list, after it has missed a change. */
  writePresenceState(state: PresenceState): void
  /** Tells the subscriber that server code has ended the subscription. Only a connection's sink needs it. */
  writeRevoked?(reason: string): void
  /** Whether so much is queued that a sender who can wait should. */
  readonly backedUp: boolean
  /** Calls back once, when the sink has room again. Each owner has at most one callback waiting. */
  waitForRoom(owner: object, callback: () => void): void
  /** Forgets the owner's callback, if it has one. */
  stopWaiting(owner: object): void
  /** Ends the subscriber, because it is too slow and the topic's `slow` rule is `close`. */
  overflow(): void
  /** Called when the hub closes. */
  end?(): void
}
