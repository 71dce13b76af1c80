// `Hub.subscribe`: a subscription whose sink is a queue that server code reads as a Stream.
import * as Arr from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { Delivery, Gap, Subscribed, Topic } from "weft"
import type { SharedEvent, TopicSink } from "#rpc"
import type { Stored } from "../../Broker.ts"
import { type BrokerError, SlowSubscriber } from "../../errors.ts"
import { decodeEvent, decodeMembers } from "./codec.ts"
import type { StartFrom } from "./EventSubscriber.ts"
import { Subscription, type SubscriptionContext } from "./Subscription.ts"

/** Each unread item counts as this much on top of its text, so that the number of tiny events is bounded too. */
const ITEM_BYTES = 128

/** "presence" is a marker. It stands for the member list as it is at the moment when the marker is read. */
type Item = Subscribed | Stored | Gap | "presence"

type Unread = Queue.Queue<Item, SlowSubscriber | Cause.Done>

/**
 * Holds deliveries until the Stream's reader takes them, up to a cap like that of a connection's send buffer. A Queue
 * wakes its reader in a later task, so no user code runs in the middle of a fan-out.
 */
class QueueSink implements TopicSink {
  /** Whether the queue holds a presence marker. One is enough, however often the members change. */
  hasMarker = false
  private readonly unread: Unread
  private readonly topic: string
  private readonly maxBytes: number
  private bytes = 0
  /** One callback is enough, because presence is never refused here and so only events wait. */
  private onRoom: (() => void) | undefined = undefined

  constructor(unread: Unread, topic: string, maxBytes: number) {
    this.unread = unread
    this.topic = topic
    this.maxBytes = maxBytes
  }

  /** The reader has taken everything that was queued. */
  onDrained(): void {
    const { onRoom } = this
    this.bytes = 0
    this.onRoom = undefined
    onRoom?.()
  }

  offerEvent(event: SharedEvent): boolean {
    if (this.bytes > 0 && this.bytes + ITEM_BYTES + event.stored.json.length > this.maxBytes) return false
    this.writeEvent(event)
    return true
  }

  writeEvent({ stored }: SharedEvent): void {
    this.bytes += ITEM_BYTES + stored.json.length
    Queue.offerUnsafe(this.unread, stored)
  }

  writeGap(gap: Gap): void {
    this.bytes += ITEM_BYTES
    Queue.offerUnsafe(this.unread, gap)
  }

  offerPresenceChange(): boolean {
    this.writePresenceState()
    return true
  }

  writePresenceState(): void {
    if (!this.hasMarker) Queue.offerUnsafe(this.unread, "presence")
    this.hasMarker = true
  }

  get backedUp(): boolean {
    return this.bytes > this.maxBytes / 4
  }

  waitForRoom(_owner: object, callback: () => void): void {
    this.onRoom = callback
  }

  stopWaiting(): void {
    this.onRoom = undefined
  }

  overflow(): void {
    Queue.failCauseUnsafe(this.unread, Cause.fail(new SlowSubscriber({ topic: this.topic, limit: this.maxBytes })))
  }

  end(): void {
    Queue.endUnsafe(this.unread)
  }
}

/** Subscribes each time that the Stream is run. Events are decoded when they are read, in the reader's fiber. */
export const subscribeStream = <A, P>(
  context: SubscriptionContext,
  topic: Topic.Topic<string, A, P>,
  key: string,
  from: StartFrom,
  maxUnreadBytes: number
): Stream.Stream<Delivery<A, P>, BrokerError | SlowSubscriber> =>
  Effect.gen(function* () {
    const unread: Unread = yield* Queue.unbounded<Item, SlowSubscriber | Cause.Done>()
    const sink = new QueueSink(unread, topic.name, maxUnreadBytes)
    const subscription = new Subscription(context, sink, topic, key, from)
    yield* Effect.addFinalizer(() => Effect.sync(() => subscription.detach()))
    const { presence, ...start } = yield* Effect.catchTag(subscription.open, "Revoked", Effect.die)
    Queue.offerUnsafe(unread, { _tag: "Subscribed", ...start })
    if (presence !== undefined) sink.writePresenceState()
    subscription.start()
    const decode = (item: Item): Delivery<A, P> => {
      if (item !== "presence") return "_tag" in item ? item : decodeEvent(topic, item)
      sink.hasMarker = false
      return decodeMembers(topic, presence!.members.values()) as Delivery<A, P>
    }
    const pull = Effect.map(Queue.takeAll(unread), (items) => {
      sink.onDrained()
      return Arr.map(items, decode)
    })
    return Stream.fromPull(Effect.succeed(pull))
  }).pipe(Stream.unwrap)
