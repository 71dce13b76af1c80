// Typed functions over messages. A local ask is encoded and decoded too, so that it behaves as one across nodes does.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Record from "effect/Record"
import type { Actor, Call } from "weft"
import { formatIssues } from "#contract"
import { currentTraceparent } from "#runtime"
import type { ActorError } from "../../errors.ts"
import type { Asks, MessageOptions } from "../../Self.ts"
import { encode } from "../definition/Behavior.ts"
import { CurrentTurn } from "../CurrentTurn.ts"
import type { Host } from "../Host.ts"
import { copyJson, type Outcome } from "../message.ts"
import type { Turn } from "../turn/Turn.ts"
import { askInTurn, askOutsideTurn } from "./deadlocks.ts"

/** An ask runs its turn, and a reply its asker, on the same stack. A long chain leaves it this often. */
const STACKED_ASKS = 16

export const encodeInput = (name: string, call: Call.Any, input: unknown): unknown =>
  copyJson(encode(call.input, input, `The input of ${name}`))

/** `find` gives the actor's host, or why it has none. `owner` is the turn whose `self.ask` this is. */
export const asksOf = <A extends Actor.Any, R = never>(
  actor: A,
  key: string,
  find: (context: Context.Context<never>) => Host | ActorError,
  owner: Turn | undefined
): Asks<A, R> =>
  Record.map(actor.messages, (call, name) => (value: unknown, options?: MessageOptions) => {
    // The fiber that runs the ask may not know of the turn, as under Effect.runPromise. The one that makes it may.
    const maker = Fiber.getCurrent()
    const makerTurn = maker?.getRef(CurrentTurn)
    return Effect.withFiber((fiber) => {
      const input = encodeInput(name, call, value)
      const host = find(fiber.context)
      if ("_tag" in host) return Effect.fail(host)
      const message = {
        name,
        input,
        caller: options?.caller,
        once: options?.once,
        traceparent: currentTraceparent(fiber)
      }
      // A fiber can be given services that name an earlier turn, and is still part of its own.
      const turn = fiber === maker && makerTurn?.open ? makerTurn : fiber.getRef(CurrentTurn)
      let sent: Effect.Effect<Outcome>
      if (turn?.open) sent = paced(turn, askInTurn(turn, fiber !== turn.fiber, host, key, message))
      else if (makerTurn?.open) sent = askOutsideTurn(makerTurn, maker!, host, key, message)
      else if (owner?.open) sent = askOutsideTurn(owner, owner.fiber!, host, key, message)
      else sent = host.send(key, message)
      return Effect.flatMap(sent, (outcome) => decodeOutcome(name, call, outcome))
    })
  }) as Asks<A, R>

const paced = (turn: Turn, sent: Effect.Effect<Outcome>): Effect.Effect<Outcome> =>
  turn.depth % STACKED_ASKS === 0 ? Effect.tap(Effect.andThen(Effect.yieldNow, sent), () => Effect.yieldNow) : sent

const decodeOutcome = (name: string, call: Call.Any, outcome: Outcome): Effect.Effect<unknown, unknown> => {
  if (outcome._tag !== "Replied" && outcome._tag !== "Declared") return Effect.fail(outcome)
  const decoded =
    outcome._tag === "Replied" ? call.output.decode(JSON.parse(outcome.json)) : call.error.decode(outcome.error)
  if (decoded._tag === "Failure") {
    return Effect.die(new TypeError(`The reply to ${name} does not match its schema: ${formatIssues(decoded.failure)}`))
  }
  return outcome._tag === "Replied" ? Effect.succeed(decoded.success) : Effect.fail(decoded.success)
}
