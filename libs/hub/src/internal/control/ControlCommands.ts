// `Hub.revoke` and `Hub.disconnect`. Each is a command that this node carries out and then sends to all the others.
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { randomUUID } from "node:crypto"
import type { Message } from "#rpc"
import type { Address, Broker, Control } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { nameOf } from "../address.ts"
import type { FollowerRuntime } from "../LogFollower.ts"
import { COMMAND_LOG, followCommands } from "./commandLog.ts"

/**
 * The control channel for a command that the broker has no room to store. Nothing repairs a loss on it, but the sender
 * of such a command has been told that it failed. Nodes of other versions use this name too.
 */
const FALLBACK_CHANNEL = "orders"

const Command = Schema.Union([
  Schema.TaggedStruct("Revoke", {
    topic: Schema.String,
    key: Schema.String,
    user: Schema.optional(Schema.String),
    reason: Schema.String
  }),
  Schema.TaggedStruct("Disconnect", { user: Schema.String, reason: Schema.String })
])
type Command = typeof Command.Type

const checkCommand = Schema.decodeSync(Command)
/** The stored form: the id of the node that sent the command, and the command itself under `order`. */
const parseStored = Schema.decodeUnknownOption(
  Schema.fromJsonString(Schema.Struct({ node: Schema.String, order: Command }))
)

/** A subscription that server code can end. */
export interface Revocable extends Address {
  readonly userId: string | undefined
  revoke(reason: string): void
}

/** A map from names to sets, which drops a set when it becomes empty. */
class MultiMap<A> {
  readonly sets = new Map<string, Set<A>>()

  add(name: string, item: A): void {
    this.sets.set(name, (this.sets.get(name) ?? new Set<A>()).add(item))
  }

  /** Returns whether the item was there. */
  remove(name: string, item: A): boolean {
    const set = this.sets.get(name)
    if (!set?.delete(item)) return false
    if (set.size === 0) this.sets.delete(name)
    return true
  }

  /** Returns a copy, so that the caller may add and remove items while it loops. */
  get(name: string): Array<A> {
    return Array.from(this.sets.get(name) ?? [])
  }
}

/** Sends and receives commands, and keeps this node's subscriptions and signed-in users for commands to find. */
export class ControlCommands {
  /** One set for each token that is being verified. It collects the users who are disconnected in the meantime. */
  readonly pendingSignIns = new Set<Set<string>>()
  readonly log: ReturnType<typeof followCommands>
  private readonly nodeId = randomUUID()
  private readonly broker: Broker["Service"]
  private readonly control: Control
  private readonly unlisten: () => void
  private readonly subscriptions = new MultiMap<Revocable>()
  private readonly users = new MultiMap<{ readonly onDisconnect: (reason: string) => void }>()

  constructor(runtime: FollowerRuntime, broker: Broker["Service"], control: Control) {
    const receive = (message: Message): void => {
      const stored = parseStored(message)
      if (stored._tag === "Some" && stored.value.node !== this.nodeId) this.execute(stored.value.order)
    }
    this.broker = broker
    this.control = control
    this.unlisten = control.listen(FALLBACK_CHANNEL, { receive, check: () => {} })
    this.log = followCommands(runtime, broker, receive)
  }

  close(): void {
    this.unlisten()
    this.log.close()
  }

  addSubscription(subscription: Revocable): void {
    this.subscriptions.add(nameOf(subscription), subscription)
  }

  removeSubscription(subscription: Revocable): void {
    this.subscriptions.remove(nameOf(subscription), subscription)
  }

  /** Registers one connection of a user, until the returned function is called or the user is disconnected. */
  addUser(userId: string, onDisconnect: (reason: string) => void): () => void {
    const entry = { onDisconnect }
    this.users.add(userId, entry)
    return () => void this.users.remove(userId, entry)
  }

  /**
   * Carries out a command on every node. This node goes first, so that an outage of the broker cannot stop it here. It
   * is uninterruptible, because a handler that disconnects its own user interrupts itself, and the others must still
   * hear.
   */
  send(command: Command): Effect.Effect<void, BrokerError> {
    return Effect.suspend(() => {
      // Without this check, a user id that is not a string would silently match nobody.
      this.execute(checkCommand(command))
      const json = JSON.stringify({ node: this.nodeId, order: command })
      return Effect.tapError(this.broker.append(COMMAND_LOG, json), ({ reason }) =>
        reason === "full" ? Effect.ignore(this.control.send(FALLBACK_CHANNEL, json)) : Effect.void
      )
    }).pipe(Effect.asVoid, Effect.uninterruptible)
  }

  /** `attachments` counts the subscriptions of connections, including those that are still being opened. */
  counts(): { attachments: number; users: number } {
    let attachments = 0
    for (const set of this.subscriptions.sets.values()) attachments += set.size
    return { attachments, users: this.users.sets.size }
  }

  private execute(command: Command): void {
    if (command._tag === "Revoke") {
      for (const subscription of this.subscriptions.get(nameOf(command))) {
        if (command.user === undefined || command.user === subscription.userId) subscription.revoke(command.reason)
      }
    } else {
      for (const disconnected of this.pendingSignIns) disconnected.add(command.user)
      for (const entry of this.users.get(command.user)) {
        if (this.users.remove(command.user, entry)) entry.onDisconnect(command.reason)
      }
    }
  }
}
