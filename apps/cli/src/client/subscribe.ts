import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Contract, type Delivery, type Position, Topic } from "weft"
import { Client, type ClientError, type Status, type SubscriptionRevoked, type Transport } from "weft/client"
import { HandshakeFailed } from "weft/protocol"
import { Socket } from "weft/socket"
import { Failure } from "../Failure.ts"
import { print, status } from "../output.ts"
import { dialOptions, notConnected, showClose } from "./dial.ts"
import type { SubscribeInput } from "./flags.ts"
import { parseArgument, protectNumbers, showJson } from "./json.ts"
import { signInRemedy } from "./request.ts"
import { showUrl } from "./url.ts"

const losses = {
  expired: "they had left the server's history",
  slow: "they came faster than they were read",
  reset: "the key's numbering started again"
}

const showPosition = ({ epoch, offset }: Position): string => `${epoch}:${offset}`
const showCause = (cause: Transport.Closed): string =>
  (cause.code === 1006 && cause.reason) || `Closed with ${showClose(cause)}.`

const report = (delivery: Delivery<unknown, unknown>, asked: boolean): void => {
  if (delivery._tag === "Gap") {
    status(`Gap: events were lost, because ${losses[delivery.reason]}. Continuing after ${showPosition(delivery)}.`)
  } else if (delivery._tag === "Presence") {
    status(`Present: ${showJson(delivery.members.map(({ value }) => value))}`)
  } else if (delivery._tag === "Subscribed") {
    const how = delivery.resumed ? "Resumed" : asked ? "Could not resume, so subscribed" : "Subscribed"
    status(`${how} after ${showPosition(delivery)}.`)
  }
}

const explain = (error: ClientError | SubscriptionRevoked): Failure => {
  const refused = "reason" in error && (error.reason === "refused" || error.reason === "not signed in")
  return new Failure({ message: refused ? `${error.message} ${signInRemedy}` : error.message })
}

export const run = Effect.fnUntraced(function* (flags: SubscribeInput) {
  const { url, key, after, last, count = Infinity } = flags
  const presence = yield* parseArgument("--presence", flags.presence)
  const topic = Topic.make(flags.topic, { event: Schema.Unknown, presence: Schema.Unknown })
  const dial = Socket.transport(yield* dialOptions(url, flags.dial))
  let fault: unknown
  const client = yield* Client.make(Contract.make("cli", { topics: [topic] }), {
    url,
    token: flags.token && Redacted.value(flags.token).trim(),
    transport: (request, listener) =>
      dial(request, {
        open: (agreed) => listener.open(agreed),
        message: (data) => listener.message(typeof data === "string" ? protectNumbers(data) : data),
        error: (cause) => listener.error((fault = cause)),
        close: (closed) => listener.close(closed)
      })
  })

  // A server that was never reached is more likely a wrong address than an outage.
  let reached = false
  const watch = (now: Status): Effect.Effect<void, Failure> => {
    reached ||= now._tag === "Connected"
    if (now._tag !== "Waiting") return Effect.void
    if (reached)
      return Effect.sync(() =>
        status(`${showCause(now.cause)} Reconnecting in ${(now.delayMillis / 1000).toFixed(1)} s.`)
      )
    if (fault instanceof HandshakeFailed) return notConnected(url, fault)
    return new Failure({ message: `Cannot subscribe at ${showUrl(url)}: ${showCause(now.cause)}` })
  }

  let subscribed = false
  let left = count
  const show = (delivery: Delivery<unknown, unknown>): Effect.Effect<boolean> => {
    if (delivery._tag === "Event" || delivery._tag === "Undecodable") {
      const { epoch, offset } = delivery
      const value = (delivery._tag === "Event" ? delivery.value : delivery.json) ?? null
      return Effect.as(print(showJson(flags.positions ? { epoch, offset, value } : value)), --left > 0)
    }
    // The client gives a Gap only once it has subscribed.
    if (delivery._tag === "Subscribed" && !delivery.resumed && !subscribed && after !== undefined) {
      status(`Gap: events may have been lost, because the server's history does not reach ${showPosition(after)}.`)
    }
    report(delivery, subscribed || after !== undefined)
    if (delivery._tag === "Subscribed") subscribed = reached = true
    return Effect.succeed(true)
  }

  const deliveries = Stream.mapError(client.subscribe(topic, key, { after, last, presence }), explain)
  yield* Effect.raceFirst(
    Stream.runForEachWhile(deliveries, show),
    Effect.andThen(Stream.runForEach(client.statuses, watch), Effect.never)
  )
}, Effect.scoped)
