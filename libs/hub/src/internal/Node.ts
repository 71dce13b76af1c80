import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type { Topic } from "weft"
import { checkMessage, oversizeEventBytes, SinkKey } from "#rpc"
import { checkLimit } from "#runtime"
import type { Broker, Log, Page } from "../Broker.ts"
import { type BrokerError, EventTooLarge, type InvalidEvent } from "../errors.ts"
import type { Hub, Options } from "../Hub.ts"
import { checkLast } from "./checkLast.ts"
import { decodeEvent, decodeMembers, encodeEvent } from "./events.ts"
import { Feeds } from "./Feeds.ts"
import { channelOf, Groups } from "./Groups.ts"
import { Orders } from "./Orders.ts"
import { Rosters } from "./presence/Rosters.ts"
import { subscribe } from "./StreamSubscriber.ts"
import { TopicNames } from "./TopicNames.ts"

export const NodeKey: unique symbol = Symbol.for("weft/Hub/Node")

/** The inside of a hub, for weft's other libraries. */
export interface Node {
  readonly broker: Broker["Service"]
  /** Whether its events stay in this process. */
  readonly isLocal: boolean
  /** Warns of a set-up that cannot work. Called at each publish and subscribe. */
  readonly checkUse: (topic: Topic.Any) => void
  readonly encode: (topic: Topic.Any, key: string, value: unknown) => string | InvalidEvent | EventTooLarge
  readonly feeds: Feeds
  readonly groups: Groups
  readonly rosters: Rosters
  readonly orders: Orders
  readonly history: (topic: Topic.Any, key: string, last: number) => Effect.Effect<Page, BrokerError>
}

const MiB = 1024 * 1024

const USED_AFTER_CLOSE =
  "A hub was used after its layer had closed, so no subscriber gets its events. " +
  "Provide the Hub layer around the whole program, not around the step that starts the server."

const logOf = (topic: Topic.Any, key: string): Log => ({ topic: topic.name, key, history: topic.history })

export const makeHub = (
  broker: Broker["Service"],
  options: Options,
  isLocal = false
): Effect.Effect<Hub["Service"], never, Scope.Scope> =>
  Effect.gen(function* () {
    const maxEventBytes = checkLimit("maxEventBytes", options.maxEventBytes ?? MiB)
    const maxUnreadBytes = checkLimit("maxUnreadBytes", options.maxUnreadBytes ?? 4 * MiB)
    const maxMembers = checkLimit("maxMembers", options.maxMembers ?? 1000)
    const members = yield* broker.members
    const control = yield* broker.control
    const groups = new Groups(control)
    const feeds = new Feeds(broker, yield* Clock.Clock, yield* FiberSet.makeRuntime())
    const rosters = new Rosters(feeds, members, maxMembers)
    const orders = new Orders(control, feeds)
    const context = yield* Effect.context<never>()
    // Not through `feeds.fork`, which runs nothing once the hub has closed.
    const warn = (message: string): void => void Effect.runForkWith(context)(Effect.logWarning(message))
    const topicNames = new TopicNames(warn)
    let state: "open" | "closed" | "warned" = "open"
    const checkUse = (topic: Topic.Any): void => {
      topicNames.check(topic)
      if (state !== "closed") return
      state = "warned"
      warn(USED_AFTER_CLOSE)
    }
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        state = "closed"
        orders.close()
        rosters.close()
        feeds.close()
      })
    )
    yield* control.ready
    yield* orders.start
    const history: Node["history"] = (topic, key, last) =>
      Effect.suspend(() => broker.read(logOf(topic, key), { last: Math.min(checkLast(last), topic.history.size) }))
    const encode: Node["encode"] = (topic, key, value) => {
      checkUse(topic)
      const json = encodeEvent(topic, value)
      if (typeof json !== "string") return json
      const size = oversizeEventBytes(topic.name, key, json, maxEventBytes)
      return size !== undefined ? new EventTooLarge({ topic: topic.name, size, limit: maxEventBytes }) : json
    }

    const hub: Hub["Service"] = {
      [NodeKey]: { broker, isLocal, feeds, groups, rosters, orders, history, checkUse, encode },
      publish: (topic, key, value, options) =>
        Effect.suspend((): ReturnType<Hub["Service"]["publish"]> => {
          const json = encode(topic, key, value)
          return typeof json === "string" ? broker.append(logOf(topic, key), json, options?.id) : Effect.fail(json)
        }),
      subscribe: (topic, key, options = {}) =>
        subscribe({ feeds, rosters, checkUse }, topic, key, options, maxUnreadBytes),
      history: (topic, key, options) =>
        Effect.map(history(topic, key, options?.last ?? Infinity), ({ epoch, events }) => ({
          epoch,
          events: events.map((event) => decodeEvent(topic, event))
        })),
      members: (topic, key) =>
        Effect.map(members.read({ topic: topic.name, key }), (list) =>
          decodeMembers(
            topic,
            list.members.map(({ id, json }) => [id, json])
          )
        ),
      revoke: (topic, key, { userId: user, reason = "Access was revoked." } = {}) =>
        orders.give({ _tag: "Revoke", topic: topic.name, key, user, reason }),
      disconnect: (user, { reason = "Disconnected by the server." } = {}) =>
        orders.give({ _tag: "Disconnect", user, reason }),
      join: (group, connection) =>
        Effect.andThen(
          Effect.acquireRelease(
            Effect.sync(() => groups.join(group, connection[SinkKey])),
            () => Effect.sync(() => groups.leave(group, connection[SinkKey]))
          ),
          control.ready
        ),
      broadcast: (group, message, options) =>
        Effect.suspend(() => {
          checkMessage(message)
          groups.offer(group, message, options?.except?.[SinkKey])
          return control.send(channelOf(group), message)
        })
    }
    return hub
  })
