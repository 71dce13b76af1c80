// Subscribes fake connections to a hub the way that the dispatcher does, for tests of the hub and of brokers.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type { Topic } from "weft"
import { Broker, Hub } from "weft/hub"
import { createSubscription, type SubscribingConnection } from "#hub"
import { encodeSubscribeResult, JsonRpcTopicSink, type MessageSink, type SubscriptionStart } from "#rpc"

/** A connection that is not signed in, for tests that do not revoke. */
export const anonymous: SubscribingConnection = { connectionId: "anonymous", userId: undefined, onRevoked: () => {} }

/** The `counts` of a hub that everyone has left. */
export const nothingHeld = { keys: 0, subscribers: 0, groups: 0, attachments: 0, members: 0, users: 0 }

/** A hub on this broker, until the scope closes. */
export const makeHub = (broker: Broker.Broker["Service"], options: Hub.Options) =>
  Effect.map(Layer.build(Layer.provide(Hub.layer(options), Layer.succeed(Broker.Broker, broker))), Context.get(Hub.Hub))

/** A subscription that writes JSON-RPC notifications to `messages`. */
export const attach = (
  hub: Hub.Hub["Service"],
  messages: MessageSink,
  topic: Topic.Any,
  key: string,
  from: Hub.SubscribeOptions,
  connection: SubscribingConnection
) => createSubscription(hub, new JsonRpcTopicSink(messages, topic.name, key), topic, key, from, connection)

/** The `members` that a client would find in the result of `rpc.subscribe`, as JSON text. */
export const membersOf = (start: SubscriptionStart): string =>
  JSON.stringify(JSON.parse(encodeSubscribeResult(start)).members)
