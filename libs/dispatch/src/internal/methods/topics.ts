// rpc.subscribe, rpc.history, rpc.track, rpc.untrack and rpc.unsubscribe.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Contract } from "weft"
import type { BrokerError, Hub } from "weft/hub"
import type { Codec } from "#contract"
import { historyParams, type KeyParams, keyParams, subscribeParams, trackParams } from "#rpc"
import {
  attach,
  historyJson,
  type Opened,
  type OversizeEvent,
  type Revoked,
  type SizeLimit,
  type TooManyMembers
} from "#hub"
import type { Limits } from "../../limits.ts"
import type { Method, Peer, Shared, Work } from "../Method.ts"
import { originOf } from "../observe.ts"
import {
  fits,
  hubDown,
  invalidInput,
  notFound,
  overLimit,
  overMax,
  oversizeHistory,
  revoked,
  ruleTooSlow
} from "../replies.ts"
import { ifAllowed, type Served, servedTopics, withPresence } from "./rules.ts"
import { Subscriptions } from "./Subscriptions.ts"

// Room for the envelope and the id around a history.
const ENVELOPE_BYTES = 128

const notSubscribed = invalidInput([
  { path: ["key"], message: "Expected a key that this connection has subscribed to" }
])

const openedJson = ({ epoch, offset, resumed, members }: Opened): string =>
  `{"epoch":${JSON.stringify(epoch)},"offset":${offset},"resumed":${resumed}${members === undefined ? "" : `,"members":${members}`}}`

export const topicMethods = (
  contract: Contract.Any,
  rules: object,
  hub: Hub.Hub["Service"] | undefined,
  limits: Limits,
  ruleMillis: number,
  log: Shared["log"]
): Array<Method> => {
  const topics = servedTopics(contract, rules, {
    millis: ruleMillis,
    exceeded: (peer) => {
      log("Warn", "A topic's rule passed ruleTimeout, so a client was told to try again.", originOf(peer.context))
      return Exit.fail(ruleTooSlow)
    }
  })
  if (topics.size === 0) return []
  if (hub === undefined) {
    throw new TypeError(
      `Contract "${contract.name}" has topics, which need a Hub. Provide one, such as Hub.layerMemory.`
    )
  }

  const { maxMessageBytes } = limits
  const sizeLimit: SizeLimit = {
    maxMessageBytes,
    onOversize: (topic) =>
      log(
        "Warn",
        `An event on ${topic} is too large for this route's maxMessageBytes, which is ${maxMessageBytes}, so a client did not get it. Raise that, or lower the hub's maxEventBytes.`,
        {}
      )
  }

  const method = <P extends KeyParams>(
    name: string,
    codec: Codec<P>,
    start: (params: P, served: Served, peer: Peer) => Work
  ): Method => ({
    name,
    concurrent: false,
    passesCalls: true,
    opensStream: false,
    start(json, peer) {
      const decoded = codec.decode(json)
      if (decoded._tag === "Failure") return Exit.fail(invalidInput(decoded.failure))
      const params = decoded.success
      const served = topics.get(params.topic)
      if (served === undefined) return Exit.fail(notFound("topic", params.topic))
      if (!fits(params.key, limits.maxKeyBytes)) return Exit.fail(overLimit(limits, "maxKeyBytes"))
      return start(params, served, peer)
    },
    encodeResult: String
  })

  const orRefusal = (
    effect: Effect.Effect<string, BrokerError | OversizeEvent | Revoked | TooManyMembers>,
    peer: Peer
  ): Work =>
    Effect.mapError(effect, (error) => {
      if (error._tag === "OversizeEvent") return oversizeHistory(maxMessageBytes, error.offset, error.newer)
      if (error._tag === "Revoked") return revoked(error.reason)
      if (error._tag === "TooManyMembers") return overMax("maxMembers", error.limit)
      log("Warn", "The broker failed, so a topic request was refused.", originOf(peer.context), Cause.fail(error))
      return hubDown
    })

  const subscribe = method("rpc.subscribe", subscribeParams, ({ topic, key, ...from }, served, peer) => {
    const subscriptions = (peer.subscriptions ??= new Subscriptions())
    if (!subscriptions.hasRoom(topic, key, limits.maxSubscriptions)) {
      return Exit.fail(overLimit(limits, "maxSubscriptions"))
    }
    // It comes before the rule, so that a revocation while the rule runs is not missed.
    const attachment = attach(hub, peer.outlet, served.topic, key, from, {
      connectionId: peer.context.connectionId,
      userId: peer.account?.identity?.id,
      sizeLimit,
      onRevoked: () => subscriptions.remove(topic, key)
    })
    subscriptions.prepare(topic, key, attachment)
    return ifAllowed(served, key, peer, () => orRefusal(Effect.map(attachment.open, openedJson), peer))
  })

  return [
    {
      ...subscribe,
      opensStream: true,
      // A full key's members are a little over the default, and must not keep everyone else from subscribing.
      anySize: true,
      settled: (peer, succeeded) => peer.subscriptions?.settle(succeeded)
    },
    method("rpc.track", trackParams, ({ topic, key, value }, served, peer) => {
      const attachment = peer.subscriptions?.find(topic, key)
      if (attachment === undefined) return Exit.fail(notSubscribed)
      return withPresence(served, key, value, peer, (json) =>
        fits(json, limits.maxPresenceBytes)
          ? orRefusal(Effect.as(attachment.track(json), "null"), peer)
          : Exit.fail(overLimit(limits, "maxPresenceBytes"))
      )
    }),
    method("rpc.untrack", keyParams, ({ topic, key }, _, peer) => {
      peer.subscriptions?.find(topic, key)?.untrack()
      return Exit.succeed("null")
    }),
    method("rpc.history", historyParams, ({ key, last }, served, peer) =>
      ifAllowed(served, key, peer, () =>
        orRefusal(historyJson(hub, served.topic, key, last, maxMessageBytes - ENVELOPE_BYTES, maxMessageBytes), peer)
      )
    ),
    method("rpc.unsubscribe", keyParams, ({ topic, key }, _, peer) => {
      peer.subscriptions?.remove(topic, key)
      return Exit.succeed("null")
    })
  ]
}
