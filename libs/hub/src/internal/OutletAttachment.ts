import * as Effect from "effect/Effect"
import type { Topic } from "weft"
import { encodeSubscribeResult, type TopicSink } from "#rpc"
import type { SubscribeOptions } from "../Hub.ts"
import type { Node } from "./Node.ts"
import type { Revocable } from "./Orders.ts"
import { OutletSubscriber } from "./OutletSubscriber.ts"
import { OutletPresence } from "./presence/OutletPresence.ts"
import { Revoked } from "./refusals.ts"
import type { Attacher, Attachment, Opened } from "./wire.ts"

/** A connection's subscription: its events, its presence, and its end by revocation. */
export class OutletAttachment implements Attachment, Revocable {
  readonly topic: string
  readonly key: string
  private readonly node: Node
  private readonly outlet: TopicSink
  private readonly attacher: Attacher
  private readonly events: OutletSubscriber
  private presence: OutletPresence | undefined = undefined
  private state: "new" | "started" | "detached" = "new"
  private revokedFor: string | undefined = undefined

  constructor(
    node: Node,
    outlet: TopicSink,
    topic: Topic.Any,
    key: string,
    from: SubscribeOptions,
    attacher: Attacher
  ) {
    this.topic = topic.name
    this.key = key
    this.node = node
    this.outlet = outlet
    this.attacher = attacher
    this.events = new OutletSubscriber(node.feeds, topic, key, from, outlet)
    node.checkUse(topic)
    node.orders.add(this)
  }

  get userId(): string | undefined {
    return this.attacher.userId
  }

  get open(): Attachment["open"] {
    // Events come last, since those published between finding a position and `start` have to come from history.
    const located = Effect.suspend(() => {
      const { events, topic, key } = this
      if (events.topic.presence === undefined || this.state !== "new") return events.open
      this.presence = new OutletPresence(this.node.rosters, this.outlet, { topic, key }, this.attacher.connectionId)
      return Effect.andThen(this.presence.roster.ready, events.open)
    })
    const opened = Effect.flatMap(located, (start): Effect.Effect<Opened, Revoked> => {
      if (this.revokedFor !== undefined) return Effect.fail(new Revoked({ reason: this.revokedFor }))
      if (this.presence === undefined) return Effect.succeed(start)
      const presence = this.presence.takeMembers()
      return Effect.succeed({
        ...start,
        presence,
        get members() {
          return JSON.stringify(JSON.parse(encodeSubscribeResult({ ...start, presence })).members)
        }
      })
    })
    return Effect.onError(opened, () => Effect.sync(() => this.detach()))
  }

  start(): void {
    if (this.state !== "new") return
    this.state = "started"
    if (this.revokedFor !== undefined) return this.revoke(this.revokedFor)
    this.presence?.resume()
    this.events.start()
  }

  track(json: string): ReturnType<Attachment["track"]> {
    return Effect.suspend(() => this.presence?.track(json) ?? Effect.void)
  }

  untrack(): void {
    this.presence?.untrack()
  }

  revoke(reason: string): void {
    this.revokedFor ??= reason
    if (this.state !== "started") return
    this.detach()
    this.outlet.writeRevoked(reason)
    this.attacher.onRevoked(reason)
  }

  detach(): void {
    const { presence } = this
    this.state = "detached"
    this.presence = undefined
    this.node.orders.remove(this)
    this.events.detach()
    presence?.detach()
  }
}
