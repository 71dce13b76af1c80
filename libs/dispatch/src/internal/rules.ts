// Runs a route's rules for its topics and actors. `authorize` says who may use a key, and `presence` may replace the
// presence value that a client sent.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { errors } from "#rpc"
import type { AccessRule, BaseContext } from "../implementation.ts"
import { refusePromise } from "./checks.ts"
import type { Connection } from "./Connection.ts"
import type { Work } from "./Method.ts"

type Definition = Exclude<AccessRule<BaseContext, unknown>, "public">

/** The rules of one topic or actor. */
export interface Rule {
  /** What the route's author wrote. */
  readonly definition: Definition
  /** Ends a request whose rule took longer than `ruleTimeout`. */
  readonly onTimeout: (connection: Connection) => Work
}

/** Looks up a topic or an actor in the route's `topics` or `actors` option. Throws if it has no rule there. */
export const findRule = (kind: "topic" | "actor", rules: object, name: string, onTimeout: Rule["onTimeout"]): Rule => {
  const given = Reflect.get(rules, name) as Definition | "public" | undefined
  const definition = given === "public" ? ({ authorize: given } as Definition) : given
  if (definition?.authorize === "public" || typeof definition?.authorize === "function")
    return { definition, onTimeout }
  throw new TypeError(`The ${kind} "${name}" has no access rule. Under ${kind}s, give it "public" or { authorize }.`)
}

/** Calls `next` with what a rule returned. If that is an Effect, it runs first, under the route's `ruleTimeout`. */
export const awaitRule = (rule: Rule, given: unknown, connection: Connection, next: (value: unknown) => Work): Work => {
  if (given instanceof Promise) return refusePromise("A rule", given)
  if (!Effect.isEffect(given)) return next(given)
  const work: Work = given
  const duration = connection.route.ruleMillis
  if (Exit.isExit(work) || duration === Infinity) return Effect.flatMap(work, next)
  // Most rules end without waiting. The rule is started first, so that those do not pay for a timeout.
  const timed = Effect.flatMap(Effect.forkChild(work, { startImmediately: true }), (fiber): Work => {
    const orElse = (): Work => Effect.andThen(Fiber.interrupt(fiber), () => rule.onTimeout(connection))
    return fiber.pollUnsafe() ?? Effect.timeoutOrElse(Fiber.join(fiber), { duration, orElse })
  })
  return Effect.flatMap(timed, next)
}

/**
 * Runs `work` if `authorize` allows the key. Only true allows, so a rule that returns a record by mistake admits
 * nobody. `asked` is added to the rule's context, and tells an actor's rule which message or view is wanted.
 */
export const ifAllowed = (rule: Rule, key: string, connection: Connection, work: () => Work, asked?: object): Work => {
  const { context } = connection
  const { definition } = rule
  const verdict =
    definition.authorize === "public" || definition.authorize(key, asked ? { ...context, ...asked } : context)
  return awaitRule(rule, verdict, connection, (allowed) => {
    if (typeof allowed === "boolean") return allowed ? work() : Exit.fail(errors.forbidden)
    return Exit.die(new TypeError(`authorize must give a boolean or an Effect of one, not ${typeof allowed}.`))
  })
}
