// `weft watch`: prints a view's value after each change, and reports failures and reconnects on standard error.
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actor, Contract } from "weft"
import type { ClientError, ViewState, WatchRevoked } from "weft/client"
import { Failure, messageOf } from "../Failure.ts"
import { print, status } from "../output.ts"
import type { WatchInput } from "./flags.ts"
import { explain, follow } from "./follow.ts"
import { showJson } from "./json.ts"

const explainWatch = (error: ClientError | WatchRevoked): Failure => {
  if (error._tag !== "RequestRefused" || error.reason !== "not found") return explain(error)
  // A missing method and a missing view have the same code, so only the server's words tell them apart.
  const message = error.message.includes('"rpc.watch"')
    ? "This route has no views. Its contract exposes none, or its server runs a version of weft without them."
    : `${error.message} "weft describe" lists what the server offers.`
  return new Failure({ message })
}

export const run = Effect.fnUntraced(function* (flags: WatchInput) {
  const { key, view, count = Infinity } = flags
  const actor = yield* Effect.try({
    try: () => Actor.make(flags.actor, {}, { views: { [view]: Schema.Unknown } }),
    catch: (error) => new Failure({ message: messageOf(error) })
  })
  const contract = Contract.make("cli", { actors: [Actor.expose(actor, [], { views: [view] })] })

  let valuesLeft = count
  let lastLine: string | undefined
  let isLive = true
  /** Returns whether to go on. */
  const show = (state: ViewState<unknown>): Effect.Effect<boolean, Failure> => {
    // The store recovers from some failures, such as a view that threw. That is awaited only once the view has worked.
    if (state._tag === "Failed" && (lastLine === undefined || !mayRecover(state.error)))
      return explainWatch(state.error)
    if (state._tag === "Failed") status(`${state.error.message} Watching again.`)
    if (state._tag === "Stale" && isLive) status("Stale: the last value may be out of date.")
    if (state._tag === "Live" && !isLive) status("Live again.")
    if (state._tag !== "Loading") isLive = state._tag === "Live"
    if (state._tag !== "Live") return Effect.succeed(true)
    const line = showJson(state.value ?? null)
    // A reconnect may bring the same value again.
    if (line === lastLine) return Effect.succeed(true)
    lastLine = line
    return Effect.as(print(line), --valuesLeft > 0)
  }

  yield* follow("watch", flags, contract, (client) =>
    Effect.flatMap(client.watch(actor, key, view), ({ states }) => Stream.runForEachWhile(states, show))
  )
})

const mayRecover = (error: ClientError | WatchRevoked): boolean =>
  error._tag === "ServerDefect" ||
  error._tag === "InvalidReply" ||
  (error._tag === "RequestRefused" && error.limit === "maxMessageBytes")
