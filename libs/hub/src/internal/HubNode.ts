// Builds the parts of a hub, and closes them with its scope. A node is one hub among all that share a broker; usually
// each process has one. The `Hub` service and the functions in api.ts are thin layers over these parts.
import type * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type { HistoryOptions, Topic } from "weft"
import { monotonicMillis } from "#runtime"
import type { Broker, Control, Members, Page } from "../Broker.ts"
import type { BrokerError, EventTooLarge, InvalidEvent } from "../errors.ts"
import { logOf } from "./address.ts"
import { ControlCommands } from "./control/ControlCommands.ts"
import { type Groups, makeGroups } from "./groups/Groups.ts"
import type { FollowerRuntime } from "./LogFollower.ts"
import { makePresenceRegistry } from "./presence/PresenceRegistry.ts"
import type { InsertPending } from "./sql/pending.ts"
import { encodeEvent } from "./topics/codec.ts"
import { Fanouts } from "./topics/Fanout.ts"
import { readHistoryPage } from "./topics/history.ts"
import type { SubscriptionContext } from "./topics/Subscription.ts"
import { makeTopicNameCheck } from "./topics/topicNames.ts"

/** The key under which the `Hub` service holds its node, out of users' sight. */
export const NodeKey: unique symbol = Symbol.for("weft/Hub/Node")

/** What depends on the kind of broker. */
export interface Backing {
  readonly broker: Broker["Service"]
  /** Whether the broker is in this process's memory, so that no other process sees its events. */
  readonly isLocal: boolean
  /** Only a hub in a database has this. */
  readonly insertPending?: InsertPending | undefined
}

export interface HubNode extends SubscriptionContext, Backing {
  readonly members: Members
  readonly control: Control
  readonly groups: Groups
  /** The first topic that was used under each name. */
  readonly topics: ReadonlyMap<string, Topic.Any>
  /** Returns an event as JSON text, or the reason why it cannot be published. */
  readonly encode: (topic: Topic.Any, key: string, value: unknown) => string | InvalidEvent | EventTooLarge
  /** See `readHistoryPage`. */
  readonly history: (
    topic: Topic.Any,
    key: string,
    range: HistoryOptions,
    enough?: number
  ) => Effect.Effect<Page, BrokerError>
}

const READ_WARNING_MILLIS = 10_000

const USED_AFTER_CLOSE =
  "A hub was used after its layer had closed, so no subscriber gets its events. " +
  "Provide the Hub layer around the whole program, not around the step that starts the server."

const makeRuntime: Effect.Effect<FollowerRuntime, never, Scope.Scope> = Effect.gen(function* () {
  const clock = yield* Clock.Clock
  const fork: FollowerRuntime["fork"] = yield* FiberSet.makeRuntime()
  let warnedAt = -Infinity
  // An outage makes a read fail for every key, and one warning says as much as all of them.
  const onReadError = (cause: Cause.Cause<unknown>): void => {
    const now = monotonicMillis(clock)
    if (now - warnedAt < READ_WARNING_MILLIS) return
    warnedAt = now
    fork(Effect.logWarning("The hub could not read from its broker. Subscribers wait while it retries.", cause))
  }
  return { clock, fork, onReadError }
})

export const makeNode = (
  backing: Backing,
  { maxEventBytes, maxMembers, topics }: { maxEventBytes: number; maxMembers: number; topics: Map<string, Topic.Any> }
): Effect.Effect<HubNode, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { broker } = backing
    const members = yield* broker.members
    const control = yield* broker.control
    const runtime = yield* makeRuntime
    const fanouts = new Fanouts(broker, runtime)
    const presence = makePresenceRegistry(runtime, members, maxMembers)
    const commands = new ControlCommands(runtime, broker, control)
    const context = yield* Effect.context<never>()
    // This does not use `runtime.fork`, which runs nothing once the hub has closed.
    const warn = (message: string): void => void Effect.runForkWith(context)(Effect.logWarning(message))
    const checkName = makeTopicNameCheck(topics, warn)
    let state: "open" | "closed" | "warned" = "open"
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        state = "closed"
        commands.close()
        presence.close()
        fanouts.close()
      })
    )
    yield* control.ready
    yield* commands.log.start

    const checkUse: HubNode["checkUse"] = (topic) => {
      checkName(topic)
      if (state !== "closed") return
      state = "warned"
      warn(USED_AFTER_CLOSE)
    }
    const encode: HubNode["encode"] = (topic, key, value) => {
      checkUse(topic)
      const json = encodeEvent(topic, key, value, maxEventBytes)
      if (typeof json === "string") fanouts.observers?.forEach((each) => each.onPublished(logOf(topic, key), json))
      return json
    }
    const history: HubNode["history"] = (topic, key, range, enough) => {
      checkName(topic)
      return readHistoryPage(broker, logOf(topic, key), range, enough)
    }
    const groups = makeGroups(control)
    return { ...backing, members, control, fanouts, presence, commands, groups, topics, checkUse, encode, history }
  })
