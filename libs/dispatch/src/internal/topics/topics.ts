// The methods of topics: subscribe, unsubscribe and history, and track and untrack for presence. They check a request
// against the route's rules and limits, and pass it to the hub.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Topic } from "weft"
import type { BrokerError } from "weft/hub"
import { compile, formatIssues } from "#contract"
import { createSubscription, readHistory, type Revoked, type TooManyMembers } from "#hub"
import * as Rpc from "#rpc"
import { errors, MethodName, NULL_RESULT } from "#rpc"
import { checkKnown, fits } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import { keyedMethods } from "../keyedMethods.ts"
import type { Method, Work } from "../Method.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { awaitRule, findRule, ifAllowed, type Rule } from "../rules.ts"
import { Subscriptions } from "./Subscriptions.ts"

/** One of the contract's topics, with the route's rule for it. */
interface ServedTopic {
  readonly topic: Topic.Any
  readonly rule: Rule
}

// The room that a history leaves in its message, for the rest of the reply and the request's id.
const ENVELOPE_BYTES = 128

const notSubscribed = errors.invalidParam("key", "Expected a key that this connection has subscribed to")
const noPresence = errors.invalidParam("topic", "Expected a topic that has presence")

/** Throws if `rules` does not match the contract's topics, or if there are topics but no hub. */
export const topicMethods = ({ contract, hub, limits, log }: RouteConfig, rules: object): Array<Method> => {
  const topics = new Map(contract.topics.map((topic) => [topic.name, serveTopic(topic, rules)]))
  checkKnown(contract.name, "topic", rules, [...topics.keys()])
  if (topics.size === 0) return []
  if (hub === undefined) {
    throw new TypeError(
      `Contract "${contract.name}" has topics, which need a Hub. Provide one, such as Hub.layerMemory.`
    )
  }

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
    // The subscription is created before the rule runs, so that a revocation during the rule is not missed.
    const subscription = createSubscription(hub, sink, served.topic, key, from, {
      connectionId: connection.context.connectionId,
      userId: connection.auth?.identity?.id,
      onRevoked: () => subscriptions.remove({ topic, key })
    })
    subscriptions.beginOpening(sink, subscription)
    return ifAllowed(served.rule, key, connection, () =>
      Effect.map(mapHubError(subscription.open, connection), Rpc.encodeSubscribeResult)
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
    method(MethodName.history, Rpc.historyParams, (params, connection, { topic, rule }) =>
      ifAllowed(rule, params.key, connection, () =>
        Effect.flatMap(mapHubError(readHistory(hub, topic, params.key, params.last), connection), (page): Work => {
          const result = Rpc.encodeHistoryResult(params, page, maxMessageBytes - ENVELOPE_BYTES, maxMessageBytes)
          if (typeof result === "string") return Exit.succeed(result)
          return Exit.fail(errors.oversizeHistory(maxMessageBytes, result.offset, result.newer))
        })
      )
    ),
    method(MethodName.track, Rpc.trackParams, track),
    method(MethodName.untrack, Rpc.keyParams, (params, connection) => {
      connection.stateOf(Subscriptions).find(params)?.untrack()
      return Exit.succeed(NULL_RESULT)
    })
  ]
}

const serveTopic = (topic: Topic.Any, rules: object): ServedTopic => {
  const rule = findRule("topic", rules, topic.name, (connection) => {
    connection.log("Warn", "A topic's rule passed ruleTimeout, so a client was told to try again.")
    return Exit.fail(errors.ruleTooSlow)
  })
  if (rule.definition.presence !== undefined && topic.presence === undefined) {
    throw new TypeError(`The topic "${topic.name}" has a presence rule but no presence. Add one in Topic.make.`)
  }
  compile(topic.event)
  return { topic, rule }
}

/** Sets a client's presence on a key. It decodes the value, lets the rule replace it, and encodes it again. */
const track = (params: Rpc.KeyParams & { value: unknown }, connection: Connection, served: ServedTopic): Work => {
  const { limits } = connection.route
  const subscription = connection.stateOf(Subscriptions).find(params)
  if (subscription === undefined) return Exit.fail(notSubscribed)
  const codec = served.topic.presence
  if (codec === undefined) return Exit.fail(noPresence)
  const decoded = codec.decode(params.value)
  if (decoded._tag === "Failure") return Exit.fail(errors.invalidParam("value", decoded.failure))
  const publish = (value: unknown): Work => {
    const encoded = codec.encode(value)
    if (encoded._tag === "Failure") {
      return Exit.die(new TypeError(`The presence value does not match its schema: ${formatIssues(encoded.failure)}`))
    }
    const json = JSON.stringify(encoded.success) ?? "null"
    if (!fits(json, limits.maxPresenceBytes)) return Exit.fail(errors.overLimit(limits, "maxPresenceBytes"))
    return Effect.as(mapHubError(subscription.track(json), connection), NULL_RESULT)
  }
  const { definition } = served.rule
  if (definition.presence === undefined) return publish(decoded.success)
  const replaced = definition.presence(decoded.success, { ...connection.context, key: params.key })
  return awaitRule(served.rule, replaced, connection, publish)
}

/** Turns the hub's errors into replies. A broker's error is only logged, and the client is told to retry. */
const mapHubError = <A>(effect: Effect.Effect<A, BrokerError | Revoked | TooManyMembers>, connection: Connection) =>
  Effect.mapError(effect, (error) => {
    if (error._tag === "Revoked") return errors.revoked(error.reason)
    if (error._tag === "TooManyMembers") return errors.overLimit({ maxMembers: error.limit }, "maxMembers")
    connection.log("Warn", "The broker failed, so a topic request was refused.", Cause.fail(error))
    return errors.topicsUnavailable
  })
