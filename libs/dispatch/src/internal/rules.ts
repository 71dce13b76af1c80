// Runs a route's rules for its topics and actors. `authorize` says who may use a key, and `presence` may replace the
// presence value that a client sent.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { errors } from "#rpc"
import type { AccessRule, BaseContext } from "../implementation.ts"
import type { Connection } from "./Connection.ts"
import { withDeadline } from "./deadline.ts"
import type { Work } from "./Method.ts"
import { RequestContext } from "./RequestContext.ts"
import { fromPromise, isAsync } from "./userCode.ts"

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

/**
 * Calls one of a rule's functions through `call`, with the connection's context and `extra`, and then calls `next` with
 * its result. If that is an Effect or a promise, it is awaited first, under the route's `ruleTimeout`.
 */
export const runRule = (
  rule: Rule,
  connection: Connection,
  extra: object | undefined,
  call: (context: never) => unknown,
  next: (value: unknown) => Work
): Work => {
  const context = new RequestContext(connection.context, extra)
  const given = call(context as never)
  const work = isAsync(given) ? fromPromise(given) : given
  if (!Effect.isEffect(work)) return next(work)
  const abortable = RequestContext.abortOnInterrupt(context, work)
  return Effect.flatMap(
    withDeadline(abortable, connection.route.ruleMillis, () => rule.onTimeout(connection)),
    next
  )
}

/**
 * Runs `work` if `authorize` allows the key. Only true allows, so a rule that returns a record by mistake admits
 * nobody. `asked` is added to the rule's context, and tells an actor's rule which message or view is wanted.
 */
export const ifAllowed = (rule: Rule, key: string, connection: Connection, work: () => Work, asked?: object): Work => {
  const { definition } = rule
  if (definition.authorize === "public") return work()
  const authorize = definition.authorize.bind(definition, key)
  return runRule(rule, connection, asked, authorize, (allowed) => {
    if (typeof allowed === "boolean") return allowed ? work() : Exit.fail(errors.forbidden)
    return Exit.die(
      new TypeError(`authorize must give a boolean, or an Effect or a promise of one, not ${typeof allowed}.`)
    )
  })
}
