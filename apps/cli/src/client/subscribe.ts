// `weft subscribe`: prints a topic's events, and reports gaps, presence and reconnects on standard error.
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Contract, type Delivery, type Position, Topic } from "weft"
import { print, status } from "../output.ts"
import type { SubscribeInput } from "./flags.ts"
import { explain, follow } from "./follow.ts"
import { parseArgument, showJson } from "./json.ts"

const gapReasons = {
  expired: "they had left the server's history",
  slow: "they came faster than they were read",
  reset: "the key's numbering started again"
}

const showPosition = ({ epoch, offset }: Position): string => `${epoch}:${offset}`

/** Reports a delivery that is not an event, as a line of status. */
const report = (delivery: Delivery<unknown, unknown>, triedToResume: boolean): void => {
  if (delivery._tag === "Gap") {
    status(`Gap: events were lost, because ${gapReasons[delivery.reason]}. Continuing after ${showPosition(delivery)}.`)
  } else if (delivery._tag === "Presence") {
    const shown = delivery.members.map(({ userId, value }) => (userId === undefined ? value : { userId, value }))
    status(`Present: ${showJson(shown)}`)
  } else if (delivery._tag === "Subscribed") {
    const how = delivery.resumed ? "Resumed" : triedToResume ? "Could not resume, so subscribed" : "Subscribed"
    status(`${how} after ${showPosition(delivery)}.`)
  }
}

export const run = Effect.fnUntraced(function* (flags: SubscribeInput) {
  const { key, after, last, count = Infinity } = flags
  const presence = yield* parseArgument("--presence", flags.presence)
  const topic = Topic.make(flags.topic, { event: Schema.Unknown, presence: Schema.Unknown })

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
    if (delivery._tag === "Subscribed") subscribed = true
    return Effect.succeed(true)
  }

  yield* follow("subscribe", flags, Contract.make("cli", { topics: [topic] }), (client) =>
    Stream.runForEachWhile(Stream.mapError(client.subscribe(topic, key, { after, last, presence }), explain), show)
  )
})
