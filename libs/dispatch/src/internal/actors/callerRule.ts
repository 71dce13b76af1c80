// Runs an actor's `caller` rule, which gives the fields that the actor's handlers find in `self.caller`.
import type { Actor } from "weft"
import { encodeCallerFields } from "#actors"
import { compile } from "#contract"
import type { Connection } from "../Connection.ts"
import type { Work } from "../Method.ts"
import { type Rule, runRule } from "../rules.ts"

/** Calls `next` with the encoded fields. `context` is the connection's, from when the message arrived. */
export type CallerRule = (
  key: string,
  context: Connection["context"],
  connection: Connection,
  next: (fields: unknown) => Work
) => Work

/** Returns undefined if the actor is told only the id. Throws if the rule is missing, or could never be used. */
export const findCallerRule = (actor: Actor.Any, rule: Rule, requiresSignIn: boolean): CallerRule | undefined => {
  const { name, caller: codec } = actor
  const given: unknown = Reflect.get(rule.definition, "caller")
  if (codec === undefined || !requiresSignIn) {
    if (given === undefined) return undefined
    const remedy = codec === undefined ? "Declare its schema as caller in Actor.make" : "Add authenticate to the route"
    throw new TypeError(`The actor "${name}" has a caller rule that nothing uses. ${remedy}, or remove the rule.`)
  }
  if (typeof given !== "function") {
    throw new TypeError(
      `The actor "${name}" declares a caller. Under actors, give it { authorize, caller: ({ user }) => ({ … }) }.`
    )
  }
  compile(codec)
  return (key, context, connection, next) =>
    runRule(rule, connection, { ...context, key }, given as (context: never) => unknown, (fields) =>
      next(encodeCallerFields(name, codec, fields))
    )
}
