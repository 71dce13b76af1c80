// The hook that follows a topic's events.
"use client"
import { useEffect, useRef } from "react"
import type { Contract, Event, Topic } from "weft"
import type { ClientError, SubscriptionRevoked } from "weft/client"
import { coreOf } from "#client"
import type { AnyClient } from "./createClient.ts"
import { keepOpen } from "./internal/keepOpen.ts"
import { readTopic } from "./internal/readTopic.ts"
import { useOwnState } from "./internal/useOwnState.ts"

/** Settings of `useTopic`. */
export interface TopicOptions<A> {
  /** Start up to this many events back. By default it starts with the next event. */
  readonly last?: number | undefined
  /** How many of the newest events to keep. Default 100, or `last` if that is more. With 0, events cause no render. */
  readonly keep?: number | undefined
  /** Called once for each event, in order. It may be written inline. */
  readonly onEvent?: ((event: Event<A>) => void) | undefined
}

/** What `useTopic` has received. */
export interface TopicState<A> {
  /** The newest events, oldest first. */
  readonly events: ReadonlyArray<Event<A>>
  /** True until the subscription has started or failed. */
  readonly isLoading: boolean
  /** Whether any event was lost in a `Gap`, or did not decode. */
  readonly hasMissed: boolean
  /** Why the subscription has ended, if it has. */
  readonly error: ClientError | SubscriptionRevoked | undefined
}

const initial: TopicState<never> = { events: [], isLoading: true, hasMissed: false, error: undefined }

/** Subscribes to a key while the component is mounted. Without a key it subscribes to nothing. */
export const useTopic = <C extends Contract.Any, T extends C["topics"][number]>(
  client: AnyClient<C>,
  topic: T,
  key: string | null | undefined,
  { last, keep = Math.max(100, last ?? 0), onEvent }: TopicOptions<Topic.Event<T>> = {}
): TopicState<Topic.Event<T>> => {
  type State = TopicState<Topic.Event<T>>
  const core = coreOf(client)
  const latest = useRef({ keep, onEvent })
  useEffect(() => void (latest.current = { keep, onEvent }))

  return useOwnState<State>(
    (update) => {
      if (key == null) return { initial }
      const open = () => {
        let { events }: State = initial
        update(initial)
        return readTopic(core, topic, key, { last }, (items, error) => {
          const { keep, onEvent } = latest.current
          const added: Array<Event<Topic.Event<T>>> = []
          for (const item of items) {
            if (item._tag === "Event") added.push(item as Event<Topic.Event<T>>)
            else if (item._tag === "Subscribed") update({ isLoading: false })
            else if (item._tag !== "Presence") update({ hasMissed: true })
          }
          if (keep > 0 && added.length > 0) update({ events: (events = [...events, ...added].slice(-keep)) })
          if (error) update({ isLoading: false, error })
          // Each call has a microtask of its own, so that one that throws costs no other event.
          if (onEvent) for (const event of added) queueMicrotask(() => onEvent(event))
        })
      }
      return { initial, start: () => keepOpen(core, open) }
    },
    [core, topic.name, key, last]
  )
}
