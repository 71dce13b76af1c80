import type { Gap, Topic } from "weft"
import { type MessageSink, SharedMessage, stopWaiting, waitFor } from "#rpc"
import type { SubscribeOptions } from "../Hub.ts"
import type { Feeds } from "./Feeds.ts"
import { gapText, type Published } from "./Published.ts"
import { Subscriber } from "./Subscriber.ts"
import type { SizeLimit } from "./wire.ts"

/** Writes a key's events to a connection, as JSON-RPC notifications. */
export class OutletSubscriber extends Subscriber {
  private readonly outlet: MessageSink
  private readonly limit: SizeLimit | undefined

  constructor(
    feeds: Feeds,
    topic: Topic.Any,
    key: string,
    options: SubscribeOptions,
    outlet: MessageSink,
    limit: SizeLimit | undefined
  ) {
    super(feeds, topic, key, options)
    this.outlet = outlet
    this.limit = limit
  }

  override detach(): void {
    stopWaiting(this.outlet, this)
    super.detach()
  }

  offer(published: Published): boolean {
    return this.outlet.offer(this.messageFor(published))
  }

  protected write(published: Published): void {
    const message = this.messageFor(published)
    // An event too large for what is left of the cap would be refused again and again.
    if (!this.outlet.offer(message)) this.outlet.write(message.data)
  }

  protected writeGap(gap: Gap): void {
    this.outlet.write(gapText(this.topic.name, this.key, gap, gap.reason))
  }

  protected get backedUp(): boolean {
    return this.outlet.backedUp
  }

  protected whenDrained(waiter: () => void): void {
    waitFor(this.outlet, this, waiter)
  }

  protected overflow(): void {
    this.outlet.overflow()
  }

  /** The event, or a gap in its place if it is too large for this connection. */
  private messageFor(published: Published): SharedMessage {
    const { limit } = this
    if (limit === undefined || published.fits(limit.maxMessageBytes)) return published.message
    limit.onOversize(this.topic.name)
    return new SharedMessage(gapText(this.topic.name, this.key, published.event, "oversize"))
  }
}
