// Makes a method named `Actor.Message` of each actor message that a contract exposes. It checks the request and the
// route's rule, posts the message to the actor, and turns the outcome into a reply.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { CurrentLogAnnotations } from "effect/References"
import type { Call } from "weft"
import { type ActorHost, findHost, type Message, type Outcome } from "#actors"
import { isLocal } from "#hub"
import { checkActorMessage, ErrorReply, errors, member } from "#rpc"
import type { Limits } from "../../limits.ts"
import { checkKey, checkKnown } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import type { Method, MethodRequest, Work } from "../Method.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import { findRule, ifAllowed, type Rule } from "../rules.ts"
import { SendQueues } from "./SendQueue.ts"

/** Throws if `rules` does not match the contract's actors, or if one of them is not running. */
export const actorMethods = (route: RouteConfig, rules: object): Array<Method> => {
  const { contract } = route
  const names = contract.actors.map(({ actor }) => actor.name)
  checkKnown(contract.name, "actor", rules, names)
  // A timeout is a defect. If the client were told to retry, its later messages could overtake this one.
  const onTimeout = (): Work => Exit.die(new Error(`authorize passed ruleTimeout, which is ${route.ruleMillis} ms.`))
  return contract.actors.flatMap(({ actor, messages }) => {
    const rule = findRule("actor", rules, actor.name, onTimeout)
    const host = findHost(route.services, actor.name)
    if (host === undefined) {
      throw new TypeError(`No actor named ${actor.name} is running. Provide its Actors.layer to the server.`)
    }
    const missing = messages.find((name) => !host.messages.has(name))
    if (missing !== undefined) {
      throw new TypeError(
        `The running actor ${actor.name} has no message ${missing}, which contract "${contract.name}" exposes. Use one Actor.make for both.`
      )
    }
    if (contract.topics.length > 0) warnOfOtherHub(host, route)
    return messages.map((name) => actorMethod(host, name, actor.messages[name], rule, route.limits))
  })
}

/**
 * Warns if the actor's events cannot reach this route's subscribers. It is not an error, because the actor may publish
 * to none of the route's topics. Two hubs that are not local may be on one broker, and then they share their events.
 */
const warnOfOtherHub = (host: ActorHost, { hub, log }: RouteConfig): void => {
  if (hub === undefined || hub === host.hub || !(isLocal(hub) || isLocal(host.hub))) return
  const message = `${host.name} publishes to another hub than this route's, so the route's subscribers miss its events. Provide one Hub layer to both.`
  log("Warn", message)
}

const actorMethod = (host: ActorHost, name: string, call: Call.Any, rule: Rule, limits: Limits): Method => {
  const methodName = `${host.name}.${name}`
  const checkKeySize = (key: string) => checkKey(key, limits)

  const send = (params: object, connection: Connection, request: MethodRequest): Work => {
    const once = member(request.meta, "once") as string | undefined
    const invalid = checkActorMessage(params, once, checkKeySize)
    if (invalid !== undefined) return Exit.fail(invalid)
    const key = member(params, "key") as string
    const input = member(params, "input") ?? {}
    // The actor decodes the input too. It is checked here so that bad input wakes no actor.
    const decoded = call.input.decode(input)
    if (decoded._tag === "Failure") return Exit.fail(errors.invalidParam("input", decoded.failure))
    const id = connection.auth?.identity?.id
    const message = {
      name,
      input,
      once,
      caller: id === undefined ? undefined : { id },
      traceparent: request.traceparent
    }
    // The message takes its place in the queue before the rule runs, so that a quicker rule cannot let another overtake
    // it.
    const queues = connection.stateOf(SendQueues)
    const queue = queues.queueFor(host, key, connection.route.clock)
    const entry = queue.add(request.reparse === undefined ? message : withInputAsText(message))
    const post = (): Work =>
      Effect.callback<unknown, unknown>((resume) => queue.allow(entry, (outcome) => resume(toExit(host, outcome))))
    const work = Effect.suspend(() => ifAllowed(rule, key, connection, post))
    // A request that was answered before its rule ended was aborted with its connection, and will be sent again. It
    // keeps its place, or else the next message would be posted in the moment before that is aborted too.
    const leave = Effect.sync(() => {
      if (entry.onOutcome !== undefined || !request.answered) queues.remove(queue, entry)
    })
    return Effect.ensuring(work, leave)
  }

  // A notification gets no reply, so only the log can say that it was refused.
  const logIfRefused = (work: Work, key: unknown): Work =>
    Effect.tapError(work, (error) =>
      Effect.map(CurrentLogAnnotations, (annotations) => {
        if (!(error instanceof ErrorReply)) return
        const line = `${methodName} came as a notification, and was refused or failed.`
        host.log("Warn", line, typeof key === "string" ? key : undefined, Cause.fail(`Code ${error.code}`), annotations)
      })
    )

  return {
    name: methodName,
    concurrent: true,
    bypassesCalls: true,
    start(params, connection, request) {
      const work = send(params, connection, request)
      return request.id === undefined ? logIfRefused(work, member(params, "key")) : work
    }
  }
}

/**
 * Stores a message's input as text. Parsed, it can take twenty times the memory, and a mailbox may hold it for long.
 */
const withInputAsText = ({ input, ...rest }: Message): Message => {
  const json = JSON.stringify(input)
  return {
    ...rest,
    get input(): unknown {
      return JSON.parse(json)
    }
  }
}

/** The reasons for an unavailable actor that come from one of its limits, with the name of that limit. */
const LIMITS = {
  "mailbox full": "maxMailboxMessages",
  "outbox full": "maxOutboxMessages",
  "once full": "maxOnceBytes",
  "too many awake": "maxAwake"
} as const

const toExit = (host: ActorHost, outcome: Outcome): Exit.Exit<string, ErrorReply> => {
  switch (outcome._tag) {
    case "Replied":
      return Exit.succeed(outcome.json)
    case "Declared":
      return Exit.fail(errors.declared(outcome.tag, outcome.error))
    case "TurnFailed":
      return Exit.fail(errors.defect(outcome.ref))
    case "OutcomeUnknown":
      return Exit.fail(errors.actorOutcomeUnknown)
    case "MessageRefused":
      // These two are the client's mistakes. Any other reason is a bug on the server.
      if (outcome.reason !== "once reused" && outcome.reason !== "invalid input") return Exit.die(outcome)
      return Exit.fail(errors.invalidInput([{ path: [], message: outcome.message }]))
    case "ActorUnavailable": {
      const { reason, retryAfterMillis, message } = outcome
      if (!(reason in LIMITS)) return Exit.fail(errors.actorUnavailable(message, retryAfterMillis))
      return Exit.fail(errors.overLimit(host.limits, LIMITS[reason as keyof typeof LIMITS], retryAfterMillis))
    }
  }
}
