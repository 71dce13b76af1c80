// Reads JSON from the command line and from servers, and prints it without rounding large numbers.
import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { Failure, messageOf } from "../Failure.ts"
import { bracketsAndNumbers, numberProblem } from "../numbers.ts"

export type Fields = Readonly<Record<string, unknown>>

// A server's JSON may have any shape. These three accept any value, and fall back on something harmless.
export const fieldsOf = (json: unknown): Fields => (Predicate.isObject(json) ? json : {})
export const listOf = (json: unknown): ReadonlyArray<unknown> => (Array.isArray(json) ? json : [])
export const textOf = (json: unknown): string => (typeof json === "string" ? json.replace(PREFIX, "") : showJson(json))

/** Parses JSON from the command line, if any was given. `what` names the argument in errors. */
export const parseArgument = Effect.fnUntraced(function* (
  what: string,
  text: string | undefined
): Effect.fn.Return<unknown, Failure> {
  if (text === undefined) return undefined
  const json = yield* Effect.try({
    try: (): unknown => JSON.parse(text.trim()),
    catch: (error) =>
      new Failure({
        message: `${what} is not JSON: ${messageOf(error)}. Quote it for the shell, as in '{"text":"hi"}'.`
      })
  })
  for (const [token] of bracketsAndNumbers(text)) {
    const problem = numberProblem(token)
    if (problem !== undefined) return yield* new Failure({ message: `${what} was not sent. ${problem}` })
  }
  return json
})

// Node 20 has neither JSON.rawJSON nor the source text in a reviver. So a number that parsing would change is turned
// into a string, marked with a prefix that no server can guess, and turned back when it is printed.
const PREFIX = randomUUID()
const PROTECTED = new RegExp(`"${PREFIX}([^"]+)"`, "g")
/** Only a number with 16 digits or a 3-digit exponent can lose digits. */
const MAY_ROUND = /[\d.]{16}|\d[eE][+-]?\d{3}/

/** Rewrites a server's JSON text, so that `showJson` can print its numbers with every digit after parsing. */
export const protectNumbers = (json: string): string => {
  if (!MAY_ROUND.test(json)) return json
  let rewritten = ""
  let done = 0
  for (const [token, index] of bracketsAndNumbers(json)) {
    if (!MAY_ROUND.test(token) || String(Number(token)) === token) continue
    rewritten += `${json.slice(done, index)}"${PREFIX}${token}"`
    done = index + token.length
  }
  return rewritten + json.slice(done)
}

/** Returns a server's value as JSON text, with the numbers that `protectNumbers` kept. */
export const showJson = (value: unknown, indent?: number): string =>
  (JSON.stringify(value, null, indent) ?? "").replace(PROTECTED, "$1")
