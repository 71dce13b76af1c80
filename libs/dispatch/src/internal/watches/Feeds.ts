// The feeds of one view on one route. There is one for each key and audience that somebody watches.
import { Replica, type ReplicaListener } from "#actors"
import type { ErrorReply } from "#rpc"
import type { Audience } from "../../implementation.ts"
import { refusalOf } from "../actors/outcomes.ts"
import { Feed, type FeedListener } from "./Feed.ts"
import type { ServedView } from "./ServedView.ts"

/** A listener's place in a feed. */
export interface Membership {
  readonly feed: Feed
  readonly audience: Audience
  readonly leave: () => void
}

export class Feeds {
  readonly served: ServedView
  /** For the metrics. */
  readonly counts: { watches: number; updates: number }
  private readonly feeds = new Map<string, { readonly feed: Feed; readonly holder: ReplicaListener }>()

  constructor(served: ServedView) {
    this.served = served
    this.counts = served.host.viewCounts.get(served.name)!
  }

  /** Adds a listener to the feed of a key and an audience, or returns why the actor cannot be watched. */
  join(key: string, audience: Audience, listener: FeedListener): Membership | ErrorReply {
    const { host } = this.served
    const id = JSON.stringify([audience, key])
    let entry = this.feeds.get(id)
    if (entry === undefined) {
      const holder: ReplicaListener = { onChange: () => made.onChange(), onOutage: () => made.onOutage() }
      const replica = host.replicas.acquire(key, holder)
      if (!(replica instanceof Replica)) return refusalOf(host, replica)
      const made = new Feed(this.served, key, audience, replica)
      this.feeds.set(id, (entry = { feed: made, holder }))
    }
    const { feed, holder } = entry
    feed.listeners.add(listener)
    const leave = (): void => {
      if (!feed.listeners.delete(listener) || feed.listeners.size > 0) return
      this.feeds.delete(id)
      feed.close()
      host.replicas.release(key, holder)
    }
    return { feed, audience, leave }
  }
}
