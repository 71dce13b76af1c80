// What weft's other libraries can do with a hub, beyond its public API.
import * as Effect from "effect/Effect"
import type { HistoryOptions, Topic } from "weft"
import type { TopicSink } from "#rpc"
import type { Address, Control, Log, Sequence } from "../Broker.ts"
import type { BrokerError } from "../errors.ts"
import type { Hub, SubscribeOptions } from "../Hub.ts"
import { followAddress, watchAddress } from "./address.ts"
import type { Revocable } from "./control/ControlCommands.ts"
import { NodeKey } from "./HubNode.ts"
import type { Lag } from "./topics/Fanout.ts"
import { type SubscribingConnection, Subscription } from "./topics/Subscription.ts"

type Service = Hub["Service"]

// For the dispatcher, which serves topics to connections.

/** Tells the hub of a topic that a route serves. A hub in a database needs its schema to check events from transactions. */
export const declareTopic = (hub: Service, topic: Topic.Any): void => hub[NodeKey].checkUse(topic)

/**
 * Makes a connection's subscription. Revocations count from this call on, so make it before checking access, and
 * `detach` it if access is refused. A revocation that arrives before `open` has ended makes `open` fail.
 */
export const createSubscription = (
  hub: Service,
  sink: TopicSink,
  topic: Topic.Any,
  key: string,
  from: SubscribeOptions,
  connection: SubscribingConnection
): Subscription => new Subscription(hub[NodeKey], sink, topic, key, from, connection)

/** Reads a key's history without decoding it. It may leave out older events once it has more than `maxBytes`. */
export const readHistory = (hub: Service, topic: Topic.Any, key: string, range: HistoryOptions, maxBytes: number) =>
  hub[NodeKey].history(topic, key, range, maxBytes)

/** Registers a connection's watch of an actor until the returned function is called, so that `Hub.revoke` finds it. */
export const listWatch = (
  hub: Service,
  { actor, key }: { readonly actor: string; readonly key: string },
  userId: string | undefined,
  revoke: (reason: string) => void
): (() => void) => listRevocable(hub, { ...watchAddress(actor, key), userId, revoke })

/** Like `listWatch`, for a connection's follow of a job. */
export const listFollow = (
  hub: Service,
  job: string,
  key: string,
  userId: string | undefined,
  revoke: (reason: string) => void
): (() => void) => listRevocable(hub, { ...followAddress(job, key), userId, revoke })

const listRevocable = (hub: Service, revocable: Revocable): (() => void) => {
  const { commands } = hub[NodeKey]
  commands.addSubscription(revocable)
  return () => commands.removeSubscription(revocable)
}

/** Registers a user's connection until the returned function is called. `Hub.disconnect` calls it back at most once. */
export const listUser = (hub: Service, userId: string, onDisconnect: (reason: string) => void): (() => void) =>
  hub[NodeKey].commands.addUser(userId, onDisconnect)

/**
 * Collects the ids of the users whom `Hub.disconnect` names while `use` runs. A sign-in needs this, because it does not
 * know whose connection it has until the token is verified.
 */
export const withRemovedUsers = <A, E, R>(
  hub: Service,
  use: (removed: Set<string>) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => {
  const { pendingSignIns } = hub[NodeKey].commands
  const removed = new Set<string>()
  return Effect.acquireUseRelease(
    Effect.sync(() => pendingSignIns.add(removed)),
    () => use(removed),
    () => Effect.sync(() => pendingSignIns.delete(removed))
  )
}

// For an actor's outbox, which encodes an event during the turn and appends it after the commit.

/** Returns an event as JSON text, or the reason why it cannot be published. */
export const eventJson = (hub: Service, topic: Topic.Any, key: string, value: unknown) =>
  hub[NodeKey].encode(topic, key, value)

/** Publishes what `eventJson` returned. The broker ignores a repeat of the same `id`. */
export const appendJson = (hub: Service, log: Log, json: string, id: Sequence): Effect.Effect<unknown, BrokerError> =>
  hub[NodeKey].broker.append(log, json, id)

/** Tells the broker that an event has left the stored outbox, and so will not be appended again. */
export const releaseSequence = (hub: Service, address: Address, id: Sequence): void =>
  hub[NodeKey].broker.release?.(address, id)

// For views, which hear of commits on other nodes.

/** The channels between this node and the others. */
export const controlOf = (hub: Service): Control => hub[NodeKey].control

// For metrics, readiness checks, and tests that look for leaks.

/** What this node holds for its subscribers. `members` counts presence entries. All are zero once everyone has left. */
export const counts = (hub: Service) => {
  const { fanouts, groups, commands, presence } = hub[NodeKey]
  const subscribers = Array.from(fanouts.byName.values()).reduce((sum, fanout) => sum + fanout.subscribers.size, 0)
  const keys = fanouts.byName.size
  return { keys, subscribers, groups: groups.count(), ...commands.counts(), members: presence.presentCount() }
}

/** How often subscribers have fallen behind since the hub started. */
export const lagOf = (hub: Service): Readonly<Lag> => hub[NodeKey].fanouts.lag

/** Whether the hub's events stay within this process. */
export const isLocal = (hub: Service): boolean => hub[NodeKey].isLocal

/** False while the broker is known to be unreachable. */
export const reachesBroker = (hub: Service): boolean => hub[NodeKey].broker.isUp?.() ?? true
