// What the inspector can see of a hub: the events that pass through this node, and who subscribes to them.
import * as Effect from "effect/Effect"
import { constTrue, constVoid } from "effect/Function"
import type * as Scope from "effect/Scope"
import type { Topic } from "weft"
import type { TopicSink } from "#rpc"
import type { Address, Stored } from "../Broker.ts"
import type { BrokerError } from "../errors.ts"
import type { Hub } from "../Hub.ts"
import { NodeKey } from "./HubNode.ts"
import type { Fanout, TrafficObserver } from "./topics/Fanout.ts"
import { Subscription } from "./topics/Subscription.ts"

type Service = Hub["Service"]

/** How many of a fan-out's subscribers are tails, which the inspector does not count. */
const tailCounts = new WeakMap<Fanout, number>()

const countTails = (fanout: Fanout, change: number): Effect.Effect<void> =>
  Effect.sync(() => void tailCounts.set(fanout, (tailCounts.get(fanout) ?? 0) + change))

/** Tells `observer` of events until the scope closes. */
export const observeTraffic = (hub: Service, observer: TrafficObserver): Effect.Effect<void, never, Scope.Scope> => {
  const { fanouts } = hub[NodeKey]
  return Effect.acquireRelease(
    Effect.sync(() => void (fanouts.observers = [...(fanouts.observers ?? []), observer])),
    () =>
      Effect.sync(() => {
        const others = fanouts.observers!.filter((each) => each !== observer)
        fanouts.observers = others.length > 0 ? others : undefined
      })
  )
}

/** Each key that has subscribers on this node, with their number. */
export function* subscribedKeys(hub: Service): Generator<Address & { readonly subscribers: number }> {
  for (const fanout of hub[NodeKey].fanouts.byName.values()) {
    const subscribers = fanout.subscribers.size - (tailCounts.get(fanout) ?? 0)
    if (subscribers > 0) yield { topic: fanout.log.topic, key: fanout.log.key, subscribers }
  }
}

/** The topics that this node has published or subscribed to, by name. */
export const usedTopics = (hub: Service): ReadonlyMap<string, Topic.Any> => hub[NodeKey].topics

/**
 * Passes a key's `last` events and then each new one to `receive`, until the scope closes. Nothing is decoded or queued,
 * so a tail is never slow. Events that the broker has lost are left out.
 */
export const tail = Effect.fnUntraced(function* (
  hub: Service,
  { topic, key, last }: { readonly topic: Topic.Any; readonly key: string; readonly last: number },
  receive: (event: Stored, isLive: boolean) => void
): Effect.fn.Return<void, BrokerError, Scope.Scope> {
  const sink: TopicSink = {
    offerEvent: ({ stored }) => (receive(stored, true), true),
    writeEvent: ({ stored }) => receive(stored, false),
    writeGap: constVoid,
    offerPresenceChange: constTrue,
    writePresenceState: constVoid,
    backedUp: false,
    waitForRoom: constVoid,
    stopWaiting: constVoid,
    overflow: constVoid
  }
  const node = hub[NodeKey]
  const subscription = yield* Effect.acquireRelease(
    Effect.sync(() => new Subscription(node, sink, { ...topic, presence: undefined }, key, { last })),
    (made) => Effect.sync(() => made.detach())
  )
  yield* Effect.catchTag(subscription.open, "Revoked", Effect.die)
  const fanout = node.fanouts.get(topic, key)
  yield* Effect.acquireRelease(countTails(fanout, 1), () => countTails(fanout, -1))
  subscription.start()
})
