import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { randomUUID } from "node:crypto"
import type { Message } from "#rpc"
import type { Address, Control, Listener } from "../Broker.ts"
import type { BrokerError } from "../errors.ts"
import type { Feeds } from "./Feeds.ts"
import { nameOf } from "./nameOf.ts"
import { OrderLog } from "./OrderLog.ts"

/** For an order that the broker has no room to store. */
const CHANNEL = "orders"

const LOSS =
  "This node may have missed a Hub.revoke or Hub.disconnect, as the broker no longer has those from while it was cut off. " +
  "Repeat any that matter."

const Order = Schema.Union([
  Schema.TaggedStruct("Revoke", {
    topic: Schema.String,
    key: Schema.String,
    user: Schema.optional(Schema.String),
    reason: Schema.String
  }),
  Schema.TaggedStruct("Disconnect", { user: Schema.String, reason: Schema.String })
])
type Order = typeof Order.Type

const checkOrder = Schema.decodeSync(Order)
const parseOrder = Schema.decodeUnknownOption(
  Schema.fromJsonString(Schema.Struct({ node: Schema.String, order: Order }))
)

/** A subscription that server code can end. */
export interface Revocable extends Address {
  readonly userId: string | undefined
  revoke(reason: string): void
}

/** Sets by name, with no empty ones. */
class Index<A> {
  readonly sets = new Map<string, Set<A>>()

  add(name: string, item: A): void {
    this.sets.set(name, (this.sets.get(name) ?? new Set<A>()).add(item))
  }

  remove(name: string, item: A): boolean {
    const set = this.sets.get(name)
    if (!set?.delete(item)) return false
    if (set.size === 0) this.sets.delete(name)
    return true
  }

  copy(name: string): Array<A> {
    return Array.from(this.sets.get(name) ?? [])
  }
}

/** Revokes subscriptions and disconnects users, here and on the other nodes. */
export class Orders implements Listener<Message> {
  /** Each collects the users who are disconnected while one token is being checked. */
  readonly signIns = new Set<Set<string>>()
  private readonly node = randomUUID()
  private readonly control: Control
  private readonly log: OrderLog
  private readonly unlisten: () => void
  private readonly subscriptions = new Index<Revocable>()
  private readonly users = new Index<{ readonly onDisconnect: (reason: string) => void }>()

  constructor(control: Control, feeds: Feeds) {
    this.control = control
    this.unlisten = control.listen(CHANNEL, this)
    this.log = new OrderLog(
      feeds,
      (json) => this.receive(json),
      () => feeds.fork(Effect.logWarning(LOSS))
    )
  }

  /** Run before the hub is used. From then on no order passes unnoticed. */
  readonly start: Effect.Effect<void> = Effect.callback((resume) => this.log.start(() => resume(Effect.void)))

  close(): void {
    this.unlisten()
    this.log.close()
  }

  add(subscription: Revocable): void {
    this.subscriptions.add(nameOf(subscription), subscription)
  }

  remove(subscription: Revocable): void {
    this.subscriptions.remove(nameOf(subscription), subscription)
  }

  listUser(userId: string, onDisconnect: (reason: string) => void): () => void {
    const entry = { onDisconnect }
    this.users.add(userId, entry)
    return () => void this.users.remove(userId, entry)
  }

  /** This node obeys first, so a broker's outage does not keep it from doing so. */
  give(order: Order): Effect.Effect<void, BrokerError> {
    // A handler that disconnects its own user is interrupted by that, and the other nodes must still hear.
    return Effect.suspend(() => {
      // A user id that is not a string would match nobody, in silence.
      this.obey(checkOrder(order))
      const json = JSON.stringify({ node: this.node, order })
      return Effect.tapError(this.log.append(json), ({ reason }) =>
        reason === "full" ? Effect.ignore(this.control.send(CHANNEL, json)) : Effect.void
      )
    }).pipe(Effect.asVoid, Effect.uninterruptible)
  }

  receive(message: Message): void {
    const sent = parseOrder(message)
    if (sent._tag === "Some" && sent.value.node !== this.node) this.obey(sent.value.order)
  }

  // The sender of what comes this way has been told that it failed.
  check(): void {}

  counts(): { attachments: number; users: number } {
    let attachments = 0
    for (const set of this.subscriptions.sets.values()) attachments += set.size
    return { attachments, users: this.users.sets.size }
  }

  private obey(order: Order): void {
    if (order._tag === "Revoke") {
      for (const subscription of this.subscriptions.copy(nameOf(order))) {
        if (order.user === undefined || order.user === subscription.userId) subscription.revoke(order.reason)
      }
    } else {
      for (const removed of this.signIns) removed.add(order.user)
      for (const entry of this.users.copy(order.user)) {
        if (this.users.remove(order.user, entry)) entry.onDisconnect(order.reason)
      }
    }
  }
}
