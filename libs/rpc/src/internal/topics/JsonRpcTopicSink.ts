// The `TopicSink` of a client's subscription, which writes each delivery to the connection as a JSON-RPC notification.
import type { Gap } from "#contract/index"
import { type MessageSink, SharedMessage } from "../Channel.ts"
import { stopWaiting, waitFor } from "../waitForRoom.ts"
import * as wire from "./encode.ts"
import type { PresenceChange, PresenceState, SharedEvent, TopicSink } from "./TopicSink.ts"

/** A route's limit on messages. A subscriber gets a gap in place of an event whose message would be larger. */
export interface SizeLimit {
  readonly maxMessageBytes: number
  /** Called with the topic's name for each such event. */
  readonly onOversize: (topic: string) => void
}

/** Writes one subscription's deliveries to a connection. Whatever goes to many subscribers is encoded only once. */
export class JsonRpcTopicSink implements TopicSink {
  readonly topic: string
  readonly key: string
  private readonly connection: MessageSink
  private readonly limit: SizeLimit | undefined

  constructor(connection: MessageSink, topic: string, key: string, limit?: SizeLimit) {
    this.connection = connection
    this.topic = topic
    this.key = key
    this.limit = limit
  }

  offerEvent(event: SharedEvent): boolean {
    return this.connection.offer(this.messageFor(event))
  }

  writeEvent(event: SharedEvent): void {
    this.writeShared(this.messageFor(event))
  }

  writeGap(gap: Gap): void {
    this.connection.write(wire.encodeGap(this, gap, gap.reason))
  }

  offerPresenceChange(change: PresenceChange): boolean {
    return this.connection.offer((change.message ??= new SharedMessage(wire.encodePresenceChange(this, change))))
  }

  writePresenceState(state: PresenceState): void {
    this.writeShared((state.message ??= new SharedMessage(wire.encodePresenceState(this, state))))
  }

  writeRevoked(reason: string): void {
    this.connection.write(wire.encodeRevoked(this, reason))
  }

  get backedUp(): boolean {
    return this.connection.backedUp
  }

  waitForRoom(owner: object, callback: () => void): void {
    waitFor(this.connection, owner, callback)
  }

  stopWaiting(owner: object): void {
    stopWaiting(this.connection, owner)
  }

  overflow(): void {
    this.connection.overflow()
  }

  /**
   * Queues a message whatever the connection's cap, since one that is too large for the space left would be refused at
   * every retry. It tries `offer` first, which reuses the frame that the transport built for other subscribers.
   */
  private writeShared(message: SharedMessage): void {
    if (!this.connection.offer(message)) this.connection.write(message.data)
  }

  /** Returns the event's message, or a gap in its place if the event is too large for this connection. */
  private messageFor(event: SharedEvent): SharedMessage {
    const { limit } = this
    const message = event.message ?? this.encode(event)
    if (limit === undefined) return message
    const text = message.data as string
    // A character takes at most three bytes, so most events are too short to need counting.
    if (3 * text.length <= limit.maxMessageBytes) return message
    if ((event.bytes ||= wire.utf8Bytes(text)) <= limit.maxMessageBytes) return message
    limit.onOversize(this.topic)
    return new SharedMessage(wire.encodeGap(this, event.stored, "oversize"))
  }

  private encode(event: SharedEvent): SharedMessage {
    const prefix = (event.keyCache.eventPrefix ??= wire.eventPrefix(this))
    return (event.message = new SharedMessage(wire.encodeEvent(prefix, event.stored.offset, event.stored.json)))
  }
}
