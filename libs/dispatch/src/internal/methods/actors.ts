// The methods Actor.Message, for the messages that a contract exposes.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as References from "effect/References"
import type { Call, Contract } from "weft"
import { Hub } from "weft/hub"
import { type Host, hostOf, type Message, type Outcome } from "#actors"
import { ErrorCode } from "#rpc"
import { isLocal } from "#hub"
import type { Limits } from "../../limits.ts"
import { member } from "../envelope.ts"
import type { Method, Shared, Work } from "../Method.ts"
import { defect, fits, invalidInput, invalidRequest, overLimit, overMax, Refusal } from "../replies.ts"
import { ActorLines } from "./ActorLines.ts"
import { checkKnown } from "./checkKnown.ts"
import { ifAllowed, ruleFor, type RuleTimeout, type TimedRule } from "./rules.ts"

const MAX_ONCE_LENGTH = 256

const badKey = invalidInput([{ path: ["key"], message: "Expected a string" }])
const badInput = invalidInput([{ path: ["input"], message: "Expected an object" }])
const badOnce = invalidRequest(`meta.once must be a string of 1 to ${MAX_ONCE_LENGTH} characters.`)
const unknown = new Refusal({
  code: ErrorCode.OutcomeUnknown,
  message: "The message may or may not have taken effect. Send it again with the same meta.once."
})

export const actorMethods = (
  contract: Contract.Any,
  rules: object,
  services: Context.Context<never>,
  limits: Limits,
  ruleMillis: number,
  log: Shared["log"]
): Array<Method> => {
  checkKnown(
    contract.name,
    "actor",
    rules,
    contract.actors.map(({ actor }) => actor.name)
  )
  const clock = Context.get(services, Clock.Clock)
  // It ends like a rule that dies. An invitation to resend would let the connection's later messages overtake this one.
  const timeout: RuleTimeout = {
    millis: ruleMillis,
    exceeded: () => Exit.die(new Error(`authorize passed ruleTimeout, which is ${ruleMillis} ms.`))
  }
  return contract.actors.flatMap(({ actor, messages }) => {
    const rule = { rule: ruleFor("actor", rules, actor.name), timeout }
    const host = Context.getOrUndefined(services, hostOf(actor.name))
    if (host === undefined)
      throw new TypeError(`No actor named ${actor.name} is running. Provide its Actors.layer to the server.`)
    const missing = messages.find((name) => !host.behavior.messages.has(name))
    if (missing !== undefined) {
      throw new TypeError(
        `The running actor ${actor.name} has no message ${missing}, which contract "${contract.name}" exposes. Use one Actor.make for both.`
      )
    }
    if (contract.topics.length > 0) warnOfOtherHub(host, Context.getOrUndefined(services, Hub.Hub), log)
    return messages.map((name) => logRefusals(host, actorMethod(host, name, actor.messages[name], rule, limits, clock)))
  })
}

// Only a warning, since the actor may publish to none of this route's topics. Two hubs on one broker share their events.
const warnOfOtherHub = (host: Host, hub: Shared["hub"], log: Shared["log"]): void => {
  const actorHub = host.hub
  if (hub === undefined || hub === actorHub || !(isLocal(hub) || isLocal(actorHub))) return
  const message = `${host.behavior.name} publishes to another hub than this route's, so the route's subscribers miss its events. Provide one Hub layer to both.`
  log("Warn", message, {})
}

/** A notification gets no answer, so the log is the only place to say that it was refused. */
const logRefusals = (host: Host, method: Method): Method => ({
  ...method,
  start(params, peer, job) {
    const work = method.start(params, peer, job)
    if (job.id !== undefined) return work
    const key = member(params, "key")
    return Effect.tapError(work, (error) =>
      Effect.map(References.CurrentLogAnnotations, (origin) => {
        if (!(error instanceof Refusal)) return
        const line = `${method.name} came as a notification, and was refused or failed.`
        host.log(
          "Warn",
          line,
          typeof key === "string" ? key : undefined,
          Cause.fail(`Code ${JSON.parse(error.json).code}`),
          origin
        )
      })
    )
  }
})

const actorMethod = (
  host: Host,
  name: string,
  call: Call.Any,
  rule: TimedRule,
  limits: Limits,
  clock: Clock.Clock
): Method => ({
  name: `${host.behavior.name}.${name}`,
  concurrent: true,
  passesCalls: true,
  opensStream: false,
  start(params, peer, job) {
    const [key, input, once] = [member(params, "key"), member(params, "input") ?? {}, member(job.meta, "once")]
    if (typeof key !== "string") return Exit.fail(badKey)
    if (!fits(key, limits.maxKeyBytes)) return Exit.fail(overLimit(limits, "maxKeyBytes"))
    if (once !== undefined && (typeof once !== "string" || once === "" || once.length > MAX_ONCE_LENGTH))
      return Exit.fail(badOnce)
    if (typeof input !== "object") return Exit.fail(badInput)
    // The actor decodes it too, but bad input should wake none.
    const decoded = call.input.decode(input)
    if (decoded._tag === "Failure") {
      return Exit.fail(
        invalidInput(decoded.failure.map(({ path, message }) => ({ path: ["input", ...path], message })))
      )
    }
    const id = peer.account?.identity?.id
    const plain = { name, input, once, caller: id === undefined ? undefined : { id }, traceparent: job.traceparent }
    const message = job.recall === undefined ? plain : packed(plain)
    const ticket = (peer.actorLines ??= new ActorLines(clock)).enter(host, key, message)
    let allowed = false
    const ask = (): Work =>
      Effect.callback<unknown, unknown>((resume) => {
        allowed = true
        ticket.post((outcome) => resume(toExit(host, outcome)))
      })
    // A job that is answered before it ends was cut off with its connection, and will be sent again. It keeps its
    // place, or the next message would start in the moment before it is cut off too.
    const leave = (): void => {
      if (allowed || !job.answered) ticket.leave()
    }
    return Effect.ensuring(
      Effect.suspend(() => ifAllowed(rule, key, peer, ask)),
      Effect.sync(leave)
    )
  },
  encodeResult: String
})

// Parsed input can take twenty times its size in memory, and a mailbox may hold it for long.
const packed = ({ input, ...rest }: Message): Message => {
  const json = JSON.stringify(input)
  return {
    ...rest,
    get input(): unknown {
      return JSON.parse(json)
    }
  }
}

const limitOf = {
  "mailbox full": "maxMailboxMessages",
  "outbox full": "maxOutboxMessages",
  "once full": "maxOnceBytes",
  "too many awake": "maxAwake"
} as const

const toExit = (host: Host, outcome: Outcome): Exit.Exit<string, Refusal> => {
  switch (outcome._tag) {
    case "Replied":
      return Exit.succeed(outcome.json)
    case "Declared":
      return Exit.fail(new Refusal({ code: ErrorCode.Declared, message: outcome.tag, data: outcome.error }))
    case "TurnFailed":
      return Exit.fail(defect(outcome.ref))
    case "OutcomeUnknown":
      return Exit.fail(unknown)
    case "MessageRefused": {
      const isCallers = outcome.reason === "once reused" || outcome.reason === "invalid input"
      return isCallers ? Exit.fail(invalidInput([{ path: [], message: outcome.message }])) : Exit.die(outcome)
    }
    case "ActorUnavailable": {
      const { reason, retryAfterMillis, message } = outcome
      const limit = (limitOf as Partial<Record<string, (typeof limitOf)[keyof typeof limitOf]>>)[reason]
      if (limit !== undefined) return Exit.fail(overMax(limit, host.behavior.limits[limit], retryAfterMillis))
      return Exit.fail(new Refusal({ code: ErrorCode.Unavailable, message, data: { retryAfterMillis } }))
    }
  }
}
