// Small checks that several kinds of method share.
import { Buffer } from "node:buffer"
import * as Exit from "effect/Exit"
import { errors, type RequestError } from "#rpc"
import type { Limits } from "../limits.ts"

/** Whether the text takes at most `bytes` in UTF-8. A UTF-16 unit takes at most three, so most text is not counted. */
export const fits = (text: string, bytes: number): boolean =>
  text.length * 3 <= bytes || Buffer.byteLength(text) <= bytes

/** Returns the error if the key of a topic or an actor is too long. */
export const checkKey = (key: string, limits: Limits): RequestError =>
  fits(key, limits.maxKeyBytes) ? undefined : errors.overLimit(limits, "maxKeyBytes")

/** Throws if a route has a handler or a rule for a name that its contract lacks, which is usually a misspelling. */
export const checkKnown = (contract: string, kind: string, given: object, names: ReadonlyArray<string>): void => {
  const unknown = Object.keys(given).find((name) => !names.includes(name))
  if (unknown === undefined) return
  throw new TypeError(`Contract "${contract}" has no ${kind} "${unknown}". Declare it, or remove it from the route.`)
}

/** Passes on what a user's function returned, but turns a promise into a defect. `who` is as in "A middleware". */
export const unlessPromise = <A>(who: string, given: A): A | Exit.Exit<never> => {
  if (!(given instanceof Promise)) return given
  // An unhandled rejection would end the process.
  given.catch(() => {})
  return Exit.die(new TypeError(`${who} gave a promise. Give an Effect: wrap async code in Effect.promise.`))
}
