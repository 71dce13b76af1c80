// `weft subscribe`: prints a topic's events, and reports gaps, presence and reconnects on standard error.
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

const gapReasons = {
  expired: "they had left the server's history",
  slow: "they came faster than they were read",
  reset: "the key's numbering started again"
}

const showPosition = ({ epoch, offset }: Position): string => `${epoch}:${offset}`
const showCause = (cause: Transport.Closed): string =>
  (cause.code === 1006 && cause.reason) || `Closed with ${showClose(cause)}.`

/** Reports a delivery that is not an event, as a line of status. */
const report = (delivery: Delivery<unknown, unknown>, triedToResume: boolean): void => {
  if (delivery._tag === "Gap") {
    status(`Gap: events were lost, because ${gapReasons[delivery.reason]}. Continuing after ${showPosition(delivery)}.`)
  } else if (delivery._tag === "Presence") {
    status(`Present: ${showJson(delivery.members.map(({ value }) => value))}`)
  } else if (delivery._tag === "Subscribed") {
    const how = delivery.resumed ? "Resumed" : triedToResume ? "Could not resume, so subscribed" : "Subscribed"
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
  let lastSocketError: unknown
  const client = yield* Client.make(Contract.make("cli", { topics: [topic] }), {
    url,
    token: flags.token && Redacted.value(flags.token).trim(),
    transport: (request, listener) =>
      dial(request, {
        open: (agreed) => listener.open(agreed),
        message: (data) => listener.message(typeof data === "string" ? protectNumbers(data) : data),
        error: (cause) => listener.error((lastSocketError = cause)),
        close: (closed) => listener.close(closed)
      })
  })

  // The command reconnects only after it has connected once. Until then, a wrong address is likelier than an outage.
  let hasConnected = false
  const onStatus = (current: Status): Effect.Effect<void, Failure> => {
    hasConnected ||= current._tag === "Connected"
    if (current._tag !== "Waiting") return Effect.void
    if (hasConnected)
      return Effect.sync(() =>
        status(`${showCause(current.cause)} Reconnecting in ${(current.delayMillis / 1000).toFixed(1)} s.`)
      )
    if (lastSocketError instanceof HandshakeFailed) return notConnected(url, lastSocketError)
    return new Failure({ message: `Cannot subscribe at ${showUrl(url)}: ${showCause(current.cause)}` })
  }

  let subscribed = false
  let eventsLeft = count
  const show = (delivery: Delivery<unknown, unknown>): Effect.Effect<boolean> => {
    if (delivery._tag === "Event" || delivery._tag === "Undecodable") {
      const { epoch, offset } = delivery
      const value = (delivery._tag === "Event" ? delivery.value : delivery.json) ?? null
      return Effect.as(print(showJson(flags.positions ? { epoch, offset, value } : value)), --eventsLeft > 0)
    }
    // The client reports no Gap for its first subscribe, so a failure to resume from --after is reported here.
    if (delivery._tag === "Subscribed" && !delivery.resumed && !subscribed && after !== undefined) {
      status(`Gap: events may have been lost, because the server's history does not reach ${showPosition(after)}.`)
    }
    report(delivery, subscribed || after !== undefined)
    if (delivery._tag === "Subscribed") subscribed = hasConnected = true
    return Effect.succeed(true)
  }

  const deliveries = Stream.mapError(client.subscribe(topic, key, { after, last, presence }), explain)
  yield* Effect.raceFirst(
    Stream.runForEachWhile(deliveries, show),
    Effect.andThen(Stream.runForEach(client.statuses, onStatus), Effect.never)
  )
}, Effect.scoped)
