// Builds the typed functions behind `Actors.ask` and `self.ask`. Each encodes its input, sends the message and decodes
// the reply. An ask on one node is encoded and decoded too, so that it behaves exactly like an ask between nodes.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Record from "effect/Record"
import type { Actor, Call } from "weft"
import { formatIssues } from "#contract"
import { currentTraceparent } from "#runtime"
import type { ActorError } from "../../errors.ts"
import type { Asks, MessageOptions } from "../../Self.ts"
import { encodeCaller } from "../caller.ts"
import { encodeOrThrow } from "../definition/userCode.ts"
import { copyJson, type Outcome } from "../message.ts"
import { currentClient } from "../turn/sender.ts"
import { type Asker, CurrentAsker, type Recipient } from "./Asker.ts"
import { ask, askFromOtherRuntime } from "./deadlocks.ts"

/**
 * An ask runs the other actor's turn on the caller's stack, and a reply resumes the caller on the same stack. So that a
 * long chain of asks cannot overflow it, the chain yields to the scheduler after this many.
 */
const ASKS_PER_STACK = 16

/** Encodes a message's input into JSON that shares nothing with the caller's value. Throws if it is invalid. */
export const encodeInput = (name: string, call: Call.Any, input: unknown): unknown =>
  copyJson(encodeOrThrow(call.input, input, `The input of ${name}`))

/**
 * Returns a function for each of an actor's messages. `findRecipient` returns the actor's host, or the reason why it
 * has none. For `self.ask`, `owner` is the turn that `self` belongs to.
 */
export const asksOf = <A extends Actor.Any, R = never>(
  actor: A,
  key: string,
  findRecipient: (context: Context.Context<never>) => Recipient | ActorError,
  owner: Asker | undefined
): Asks<A, R> =>
  Record.map(actor.messages, (call, name) => (value: unknown, options?: MessageOptions) => {
    // Under Effect.runPromise, the fiber that runs the ask knows nothing of the turn. The fiber that creates it may.
    const creator = Fiber.getCurrent()
    const creatorTurn = creator?.getRef(CurrentAsker)?.asker
    return Effect.withFiber((fiber) => {
      const input = encodeInput(name, call, value)
      const recipient = findRecipient(fiber.context)
      if ("_tag" in recipient) return Effect.fail(recipient)
      const traceparent = currentTraceparent(fiber)
      const { caller, callerFields } = encodeCaller(actor, options?.caller)
      const onBehalfOf = currentClient(fiber)
      const message = { name, input, caller, callerFields, once: options?.once, onBehalfOf, traceparent }
      // The user may run the ask with services saved from an earlier turn. It still belongs to its fiber's own turn.
      const turn = fiber === creator && creatorTurn?.isOpen ? creatorTurn : fiber.getRef(CurrentAsker)?.asker
      let sent: Effect.Effect<Outcome>
      if (turn?.isOpen) sent = yieldIfDeep(turn, ask(turn, fiber !== turn.fiber, recipient, key, message))
      else if (creatorTurn?.isOpen) sent = askFromOtherRuntime(creatorTurn, creator!, recipient, key, message)
      else if (owner?.isOpen) sent = askFromOtherRuntime(owner, owner.fiber!, recipient, key, message)
      else sent = recipient.send(key, message)
      return Effect.flatMap(sent, (outcome) => decodeReply(name, call, outcome))
    })
  }) as Asks<A, R>

const yieldIfDeep = (asker: Asker, sent: Effect.Effect<Outcome>): Effect.Effect<Outcome> =>
  asker.depth % ASKS_PER_STACK === 0 ? Effect.tap(Effect.andThen(Effect.yieldNow, sent), () => Effect.yieldNow) : sent

const decodeReply = (name: string, call: Call.Any, outcome: Outcome): Effect.Effect<unknown, unknown> => {
  if (outcome._tag !== "Replied" && outcome._tag !== "Declared") return Effect.fail(outcome)
  const decoded =
    outcome._tag === "Replied" ? call.output.decode(JSON.parse(outcome.json)) : call.error.decode(outcome.error)
  if (decoded._tag === "Failure")
    return Effect.die(new TypeError(`The reply to ${name} does not match its schema: ${formatIssues(decoded.failure)}`))
  return outcome._tag === "Replied" ? Effect.succeed(decoded.success) : Effect.fail(decoded.success)
}
