import * as Arr from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { Delivery, Gap, Subscribed, Topic } from "weft"
import type { Stored } from "../Broker.ts"
import { type BrokerError, SlowSubscriber } from "../errors.ts"
import type { SubscribeOptions } from "../Hub.ts"
import { decodeEvent, decodeMembers } from "./events.ts"
import type { Feeds } from "./Feeds.ts"
import type { Node } from "./Node.ts"
import type { Watcher } from "./presence/Roster.ts"
import type { Published } from "./Published.ts"
import { Subscriber } from "./Subscriber.ts"

// Counted for each unread item beside its text, so that tiny events are bounded too.
const ITEM_BYTES = 128

type Item = Subscribed | Stored | Gap | "presence"

// A Queue wakes its reader in a later task, so no user code runs inside a fan-out.
type Unread = Queue.Queue<Item, SlowSubscriber | Cause.Done>

/** Holds a key's events for server code, within the same kind of cap as a connection's outbox. */
class StreamSubscriber extends Subscriber {
  private readonly unread: Unread
  private readonly maxBytes: number
  private bytes = 0
  private waiter: (() => void) | undefined = undefined

  constructor(feeds: Feeds, topic: Topic.Any, key: string, options: SubscribeOptions, unread: Unread, max: number) {
    super(feeds, topic, key, options)
    this.unread = unread
    this.maxBytes = max
  }

  /** The reader took all that was unread. */
  drained(): void {
    const { waiter } = this
    this.bytes = 0
    this.waiter = undefined
    waiter?.()
  }

  override end(): void {
    super.end()
    Queue.endUnsafe(this.unread)
  }

  offer(published: Published): boolean {
    if (this.bytes > 0 && this.bytes + ITEM_BYTES + published.stored.json.length > this.maxBytes) return false
    this.write(published)
    return true
  }

  protected write({ stored: event }: Published): void {
    this.bytes += ITEM_BYTES + event.json.length
    Queue.offerUnsafe(this.unread, event)
  }

  protected writeGap(gap: Gap): void {
    this.bytes += ITEM_BYTES
    Queue.offerUnsafe(this.unread, gap)
  }

  protected get backedUp(): boolean {
    return this.bytes > this.maxBytes / 4
  }

  protected whenDrained(waiter: () => void): void {
    this.waiter = waiter
  }

  protected overflow(): void {
    const error = new SlowSubscriber({ topic: this.topic.name, limit: this.maxBytes })
    Queue.failCauseUnsafe(this.unread, Cause.fail(error))
  }
}

export const subscribe = <A, P>(
  { feeds, rosters, checkUse }: Pick<Node, "feeds" | "rosters" | "checkUse">,
  topic: Topic.Topic<string, A, P>,
  key: string,
  options: SubscribeOptions,
  maxUnreadBytes: number
): Stream.Stream<Delivery<A, P>, BrokerError | SlowSubscriber> =>
  Stream.unwrap(
    Effect.gen(function* () {
      checkUse(topic)
      const unread: Unread = yield* Queue.unbounded<Item, SlowSubscriber | Cause.Done>()
      const subscriber = new StreamSubscriber(feeds, topic, key, options, unread, maxUnreadBytes)
      // The queue holds at most one mark for presence, which stands for the list as it is when the mark is read.
      let marked = true
      const watcher: Watcher = {
        changed: () => {
          if (!marked) Queue.offerUnsafe(unread, "presence")
          marked = true
        }
      }
      yield* Effect.addFinalizer(() => Effect.sync(() => subscriber.detach()))
      const roster =
        topic.presence &&
        (yield* Effect.acquireRelease(
          Effect.sync(() => rosters.watch({ topic: topic.name, key }, watcher)),
          (roster) => Effect.sync(() => rosters.unwatch(roster, watcher))
        ))
      if (roster) yield* roster.ready
      Queue.offerUnsafe(unread, { _tag: "Subscribed", ...(yield* subscriber.open) })
      if (roster) Queue.offerUnsafe(unread, "presence")
      subscriber.start()
      const deliver = (item: Item): Delivery<A, P> => {
        if (item !== "presence") return "_tag" in item ? item : decodeEvent(topic, item)
        marked = false
        return decodeMembers(topic, roster!.members) as Delivery<A, P>
      }
      const pull = Effect.map(Queue.takeAll(unread), (items) => {
        subscriber.drained()
        return Arr.map(items, deliver)
      })
      return Stream.fromPull(Effect.succeed(pull))
    })
  )
