// Sets a client's presence on a key.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { formatIssues } from "#contract"
import type * as Rpc from "#rpc"
import { errors, NULL_RESULT } from "#rpc"
import { fits } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import { refuseForMemory } from "../memory.ts"
import type { Work } from "../Method.ts"
import { throughMiddleware } from "../middleware/middleware.ts"
import { runRule } from "../rules.ts"
import { mapHubError } from "./mapHubError.ts"
import type { ServedTopic } from "./ServedTopic.ts"
import { Subscriptions } from "./Subscriptions.ts"

const notSubscribed = errors.invalidParam("key", "Expected a key that this connection has subscribed to")
const noPresence = errors.invalidParam("topic", "Expected a topic that has presence")

/** Decodes the client's value, lets the rule replace it, and encodes it again. */
export const track = (
  params: Rpc.KeyParams & { value: unknown },
  connection: Connection,
  served: ServedTopic
): Work => {
  const { limits } = connection.route
  const subscriptions = connection.stateOf(Subscriptions)
  const subscription = subscriptions.find(params)
  if (subscription === undefined) return Exit.fail(notSubscribed)
  const codec = served.topic.presence
  if (codec === undefined) return Exit.fail(noPresence)
  const decoded = (served.topic.presenceInput ?? codec).decode(params.value)
  if (decoded._tag === "Failure") return Exit.fail(errors.invalidParam("value", decoded.failure))
  const publish = (value: unknown): Work => {
    const encoded = codec.encode(value)
    if (encoded._tag === "Failure") {
      return Exit.die(new TypeError(`The presence value does not match its schema: ${formatIssues(encoded.failure)}`))
    }
    const json = JSON.stringify(encoded.success) ?? "null"
    // The user's id counts too, so that the limit still bounds the size of a member list.
    if (!fits(json + (subscription.shownUserId ?? ""), limits.maxPresenceBytes)) {
      return Exit.fail(errors.overLimit(limits, "maxPresenceBytes"))
    }
    if (!subscriptions.hasMemoryFor(0) && subscription.wouldGrow(json)) {
      return Exit.fail(refuseForMemory(connection, "subscriptions"))
    }
    return Effect.as(mapHubError(subscription.track(json), connection), NULL_RESULT)
  }
  const { definition } = served.rule
  const { key } = params
  const input = decoded.success
  return throughMiddleware(connection, { kind: "track", method: served.topic.name, key, input }, () => {
    if (definition.presence === undefined) return publish(input)
    return runRule(served.rule, connection, { key }, definition.presence.bind(definition, input), publish)
  })
}
