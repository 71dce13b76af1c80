// Answers the calls about topics.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Stream from "effect/Stream"
import type { Topic } from "weft"
import { type Broker, Hub } from "weft/hub"
import { subscribedKeys, tail, usedTopics } from "#hub"
import { clip } from "#runtime"
import type { InspectedServer } from "#server"
import { clipName, matcher, MAX_ROWS, scan, TopRows } from "./bounds.ts"
import { type Input, InspectionFailed, type Output, type TailEvent, type TopicKey } from "./contract.ts"
import { type KeyRates, nameOf } from "./KeyRates.ts"

// A tail sends at most this much, however busy its key: 40 events a second, of 2,000 characters each.
const BATCH_EVENTS = 10
const BATCH_MILLIS = 250
const MAX_EVENT_LENGTH = 2000

/** The topics that the server's contracts name, and those that only its own code has used. */
const topicsOf = (server: InspectedServer, hub: Hub.Hub["Service"]): Map<string, Topic.Any> => {
  const declared = server.contracts().flatMap(({ topics }) => topics)
  return new Map([...declared.map((topic) => [topic.name, topic] as const), ...usedTopics(hub)])
}

export const listTopics = Effect.fnUntraced(function* (
  server: InspectedServer,
  rates: KeyRates,
  input: Input<"Topics">
) {
  const hub = Context.getOrUndefined(server.context, Hub.Hub)
  if (hub === undefined) return { topics: [], matches: 0, keys: [] }
  const matches = matcher(input.search)
  const top = new TopRows<TopicKey>((a, b) => b.eventsPerSecond - a.eventsPerSecond || b.subscribers - a.subscribers)
  const unlisted = new Map(rates.byName)
  const offer = ({ topic, key }: Broker.Address, subscribers: number): void => {
    const name = nameOf({ topic, key })
    const { eventsPerSecond = 0, bytesPerSecond = 0 } = unlisted.get(name) ?? {}
    unlisted.delete(name)
    if (matches(name)) top.offer({ topic, key: clipName(key), subscribers, eventsPerSecond, bytesPerSecond })
  }
  yield* scan(subscribedKeys(hub), (address) => offer(address, address.subscribers))
  yield* scan(unlisted.values(), (address) => offer(address, 0))
  return { topics: [...topicsOf(server, hub).keys()].sort().slice(0, MAX_ROWS), matches: top.count, keys: top.rows }
})

/** Only the newest events wait for the reader, so a busy key or a slow reader costs no memory. */
export const tailKey = (
  server: InspectedServer,
  { topic: name, key }: Input<"Tail">
): Stream.Stream<Output<"Tail">, InspectionFailed> =>
  Effect.gen(function* () {
    const hub = Context.getOrUndefined(server.context, Hub.Hub)
    const topic = hub && topicsOf(server, hub).get(name)
    if (hub === undefined || topic === undefined) {
      return yield* new InspectionFailed({ message: `This node has no topic named ${clipName(name)}.` })
    }
    const clock = yield* Clock.Clock
    const waiting: Array<TailEvent> = []
    let skipped = 0
    let hasSentEvents = false
    // The first batch goes out even if it is empty, which tells the reader that the tail is live.
    const hasEvents = Latch.makeUnsafe(true)
    const receive = ({ offset, json }: Broker.Stored, isLive: boolean): void => {
      const dropped = waiting.length === BATCH_EVENTS ? waiting.shift() : undefined
      // History alone can fill the first batch. If it makes room for a live event, the tail only starts later.
      if (dropped !== undefined && (hasSentEvents || dropped.at !== undefined)) skipped++
      waiting.push({ offset, at: isLive ? clock.currentTimeMillisUnsafe() : undefined, json })
      hasEvents.openUnsafe()
    }
    yield* Effect.mapError(
      tail(hub, { topic, key, last: BATCH_EVENTS }, receive),
      ({ message }) => new InspectionFailed({ message })
    )
    const take = Effect.map(hasEvents.await, () => {
      const events = waiting.splice(0).map((event) => ({ ...event, json: clip(event.json, MAX_EVENT_LENGTH) }))
      const batch = { skipped, events }
      skipped = 0
      hasSentEvents ||= events.length > 0
      hasEvents.closeUnsafe()
      return batch
    })
    return Stream.concat(Stream.fromEffect(take), Stream.fromEffectRepeat(Effect.delay(take, BATCH_MILLIS)))
  }).pipe(Stream.unwrap)
