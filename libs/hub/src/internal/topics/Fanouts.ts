// Keeps one `Fanout` for each key that has subscribers on this node.
import type { Gap, Topic } from "weft"
import type { Broker, Log } from "../../Broker.ts"
import { nameOf } from "../address.ts"
import type { FollowerRuntime } from "../LogFollower.ts"
import { Fanout, type FanoutContext } from "./Fanout.ts"

/** How often subscribers have fallen behind since the hub started, for metrics. */
export interface Lag {
  /** The gaps that were delivered, by reason. */
  readonly gaps: Record<Gap["reason"], number>
  /** How often a subscriber had no room for a live event. */
  slow: number
}

/** The fan-outs of one hub, by key. */
export class Fanouts implements FanoutContext {
  readonly broker: Broker["Service"]
  readonly runtime: FollowerRuntime
  readonly lag: Lag = { gaps: { slow: 0, expired: 0, reset: 0 }, slow: 0 }
  private readonly byName = new Map<string, Fanout>()

  constructor(broker: Broker["Service"], runtime: FollowerRuntime) {
    this.broker = broker
    this.runtime = runtime
  }

  /** Finds or makes a key's fan-out. The caller must add a subscriber to it, since only the last to leave closes it. */
  get(topic: Topic.Any, key: string): Fanout {
    const name = nameOf({ topic: topic.name, key })
    let fanout = this.byName.get(name)
    if (fanout === undefined) this.byName.set(name, (fanout = new Fanout(this, topic, key)))
    return fanout
  }

  onEmpty(log: Log): void {
    this.byName.delete(nameOf(log))
  }

  counts(): { keys: number; subscribers: number } {
    let subscribers = 0
    for (const fanout of this.byName.values()) subscribers += fanout.subscribers.size
    return { keys: this.byName.size, subscribers }
  }

  close(): void {
    for (const { subscribers } of this.byName.values()) {
      for (const subscriber of subscribers) {
        subscriber.detach()
        subscriber.sink.end?.()
      }
    }
  }
}
