// `weft call`: makes one call or sends one actor message, and prints the result.
import * as Effect from "effect/Effect"
import { Failure } from "../Failure.ts"
import { print } from "../output.ts"
import type { CallInput } from "./flags.ts"
import { parseArgument, showJson } from "./json.ts"
import { request, withTimeout } from "./request.ts"

const printJson = (value: unknown): Effect.Effect<void> => print(showJson(value ?? null))

export const run = Effect.fnUntraced(function* (flags: CallInput) {
  const { method, key, once, timeout = Infinity } = flags
  if ((key ?? once) !== undefined && !method.includes(".")) {
    return yield* new Failure({ message: "--key and --once are for an actor's message, whose name is Actor.Message." })
  }
  const input = yield* parseArgument("The input", flags.json)
  const body = {
    method,
    params: key === undefined ? input : { key, input },
    ...(once !== undefined && { meta: { once } })
  }
  const result = yield* request(flags, body, printJson).pipe(withTimeout(timeout))
  // The result is null at the end of a stream, and for a call with no output. Neither is worth printing.
  if (result !== null) yield* printJson(result)
})
