import type { Gap, Topic } from "weft"
import type { TopicSink } from "#rpc"
import type { SubscribeOptions } from "../Hub.ts"
import type { Feeds } from "./Feeds.ts"
import { type Published } from "./Published.ts"
import { Subscriber } from "./Subscriber.ts"

/** Writes a key's events to a connection, as JSON-RPC notifications. */
export class OutletSubscriber extends Subscriber {
  private readonly outlet: TopicSink

  constructor(feeds: Feeds, topic: Topic.Any, key: string, options: SubscribeOptions, outlet: TopicSink) {
    super(feeds, topic, key, options)
    this.outlet = outlet
  }

  override detach(): void {
    this.outlet.stopWaiting(this)
    super.detach()
  }

  offer(published: Published): boolean {
    return this.outlet.offerEvent(published)
  }

  protected write(published: Published): void {
    this.outlet.writeEvent(published)
  }

  protected writeGap(gap: Gap): void {
    this.outlet.writeGap(gap)
  }

  protected get backedUp(): boolean {
    return this.outlet.backedUp
  }

  protected whenDrained(waiter: () => void): void {
    this.outlet.waitForRoom(this, waiter)
  }

  protected overflow(): void {
    this.outlet.overflow()
  }
}
