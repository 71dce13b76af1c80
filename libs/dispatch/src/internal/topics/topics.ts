// The methods of topics: subscribe, unsubscribe and history, and track and untrack for presence. They check a request
// against the route's rules and limits, and pass it to the hub.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { createSubscription, declareTopic, readHistory } from "#hub"
import * as Rpc from "#rpc"
import { errors, MethodName, NULL_RESULT } from "#rpc"
import { checkKnown } from "../checks.ts"
import { keyedMethods } from "../keyedMethods.ts"
import { refuseForMemory } from "../memory.ts"
import type { Method, Work } from "../Method.ts"
import { throughMiddleware } from "../middleware/middleware.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { ifAllowed } from "../rules.ts"
import { mapHubError } from "./mapHubError.ts"
import { type ServedTopic, serveTopic } from "./ServedTopic.ts"
import { Subscriptions } from "./Subscriptions.ts"
import { track } from "./track.ts"

// The room that a history leaves in its message, for the rest of the reply and the request's id.
const ENVELOPE_BYTES = 128

/** Throws if `rules` does not match the contract's topics, or if there are topics but no hub. */
export const topicMethods = (route: RouteConfig, rules: object): Array<Method> => {
  const { contract, hub, limits, log, requiresSignIn } = route
  const topics = new Map(contract.topics.map((topic) => [topic.name, serveTopic(topic, rules, requiresSignIn)]))
  checkKnown(contract.name, "topic", rules, [...topics.keys()])
  if (topics.size === 0) return []
  if (hub === undefined) {
    throw new TypeError(
      `Contract "${contract.name}" has topics, which need a Hub. Provide one, such as Hub.layerMemory.`
    )
  }
  for (const topic of contract.topics) declareTopic(hub, topic)

  const { maxMessageBytes } = limits
  const onOversize = (topic: string): void => {
    const message = `An event on ${topic} is too large for this route's maxMessageBytes, which is ${maxMessageBytes}, so a client did not get it. Raise that, or lower the hub's maxEventBytes.`
    log("Warn", message)
  }
  const sizeLimit = { maxMessageBytes, onOversize }

  const method = keyedMethods<Rpc.KeyParams, ServedTopic>(
    limits,
    ({ topic }) => topics.get(topic) ?? errors.notFound("topic", topic)
  )

  const subscribe = method(MethodName.subscribe, Rpc.subscribeParams, ({ topic, key, ...from }, connection, served) => {
    const subscriptions = connection.stateOf(Subscriptions)
    const sink = new Rpc.JsonRpcTopicSink(connection.sink, served.topic.name, key, sizeLimit)
    if (!subscriptions.hasRoom(sink, limits.maxSubscriptions)) {
      return Exit.fail(errors.overLimit(limits, "maxSubscriptions"))
    }
    if (!subscriptions.hasMemoryFor(1) && subscriptions.find(sink) === undefined) {
      return Exit.fail(refuseForMemory(connection, "subscriptions"))
    }
    // The subscription is created before the rule runs, so that a revocation during the rule is not missed.
    const subscription = createSubscription(hub, sink, served.topic, key, from, {
      connectionId: connection.context.connectionId,
      userId: connection.auth?.identity?.id,
      showUserId: served.showUserId,
      // A closure would keep this request's variables for as long as the subscription lasts.
      onRevoked: subscriptions.remove.bind(subscriptions, sink)
    })
    subscriptions.beginOpening(sink, subscription)
    const open = (): Work => Effect.map(mapHubError(subscription.open, connection), Rpc.encodeSubscribeResult)
    return throughMiddleware(connection, { kind: "subscribe", method: topic, key, input: undefined }, () =>
      ifAllowed(served.rule, key, connection, open)
    )
  })

  return [
    {
      ...subscribe,
      mustBeAlone: true,
      // The member list of a full key is a little over the default size, which must not stop anyone from subscribing.
      allowsLargeResult: true,
      afterReply: (connection, succeeded) => connection.stateOf(Subscriptions).endOpening(succeeded)
    },
    method(MethodName.unsubscribe, Rpc.keyParams, (params, connection) => {
      connection.stateOf(Subscriptions).remove(params)
      return Exit.succeed(NULL_RESULT)
    }),
    method(MethodName.history, Rpc.historyParams, (params, connection, { topic, rule }) => {
      const { key } = params
      const read = (): Work =>
        Effect.flatMap(mapHubError(readHistory(hub, topic, key, params, maxMessageBytes), connection), (page): Work => {
          const result = Rpc.encodeHistoryResult(params, page, maxMessageBytes - ENVELOPE_BYTES, maxMessageBytes)
          if (typeof result === "string") return Exit.succeed(result)
          return Exit.fail(errors.oversizeHistory(maxMessageBytes, result.offset, result.newer))
        })
      return throughMiddleware(connection, { kind: "history", method: topic.name, key, input: undefined }, () =>
        ifAllowed(rule, key, connection, read)
      )
    }),
    method(MethodName.track, Rpc.trackParams, track),
    method(MethodName.untrack, Rpc.keyParams, (params, connection) => {
      connection.stateOf(Subscriptions).find(params)?.untrack()
      return Exit.succeed(NULL_RESULT)
    })
  ]
}
