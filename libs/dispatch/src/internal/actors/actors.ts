// Makes a method named `Actor.Message` of each actor message that a contract exposes. It checks the request and the
// route's rule, posts the message to the actor, and turns the outcome into a reply.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { CurrentLogAnnotations } from "effect/References"
import type { Message } from "#actors"
import { checkActorMessage, ErrorReply, errors, member } from "#rpc"
import type { Limits } from "../../limits.ts"
import { checkKey } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import type { Method, MethodRequest, Work } from "../Method.ts"
import { throughMiddleware } from "../middleware/middleware.ts"
import { ifAllowed } from "../rules.ts"
import { Watches } from "../watches/Watches.ts"
import { sendInOrder } from "./inOrder.ts"
import { toExit } from "./outcomes.ts"
import { type Answer, SendQueues } from "./SendQueue.ts"
import type { ServedActor } from "./ServedActor.ts"

export const actorMethods = (actors: ReadonlyArray<ServedActor>, limits: Limits): Array<Method> =>
  actors.flatMap((served) => served.exposed.messages.map((name) => actorMethod(served, name, limits)))

const actorMethod = ({ exposed, host, rule, callerRule }: ServedActor, name: string, limits: Limits): Method => {
  const call = exposed.actor.messages[name]
  const asked = { message: name, view: undefined }
  const methodName = `${host.name}.${name}`
  const checkKeySize = (key: string) => checkKey(key, limits)

  const send = (params: object, connection: Connection, request: MethodRequest): Work => {
    const once = member(request.meta, "once") as string | undefined
    const invalid = checkActorMessage(params, once, checkKeySize)
    if (invalid !== undefined) return Exit.fail(invalid)
    const key = (request.key = member(params, "key") as string)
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
      connection: connection.context.connectionId,
      traceparent: request.traceparent
    }
    // The message takes its place in the queue before the rule runs, so that a quicker rule cannot let another overtake
    // it.
    const watches = exposed.views.length > 0 ? connection.stateOf(Watches) : undefined
    const queues = connection.stateOf(SendQueues)
    const queue = queues.queueFor(host, key, connection.route.clock, watches)
    const entry = queue.add(request.reparse === undefined ? message : withInputAsText(message))
    // A request that was aborted with its connection before its rule ended will be sent again. It keeps its place, or
    // else the next message would be posted in the moment before that is aborted too.
    request.onEnded = (wasAborted) => {
      if (entry.onOutcome !== undefined || !wasAborted) queues.remove(queue, entry)
    }
    const post = (): Work =>
      Effect.callback<unknown, unknown>((resume) =>
        queue.allow(entry, (outcome) => resume(replyTo(outcome, key, watches)))
      )
    const start = (): Work => {
      const { context } = connection
      const postWithCaller = (): Work =>
        callerRule!(key, context, connection, (callerFields) => {
          Object.assign(entry.message, { callerFields })
          return post()
        })
      return ifAllowed(rule, key, connection, callerRule ? postWithCaller : post, asked)
    }
    if (connection.route.middleware === undefined) return Effect.suspend(start)
    const description = { kind: "message", method: methodName, key, input: decoded.success } as const
    const pass = (): Work => throughMiddleware(connection, description, start)
    return sendInOrder(queue, entry, pass, (refusal) => replyTo(refusal, key, watches))
  }

  /** Read your writes: the sender's watches of the actor get the commit's patch before the sender gets the reply. */
  const replyTo = (outcome: Answer, key: string, watches: Watches | undefined): Effect.Effect<string, ErrorReply> => {
    if (outcome instanceof ErrorReply) return Exit.fail(outcome)
    const reply = toExit(host, outcome)
    const own = watches?.of(host.name, key)
    if (own === undefined || outcome._tag !== "Replied") return reply
    const caughtUp = Effect.forEach(own, (watch) => watch.catchUp(outcome.version), { discard: true })
    return Effect.andThen(caughtUp, reply)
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
    actor: host.name,
    concurrent: true,
    onRepeat: "deduplicated",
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
