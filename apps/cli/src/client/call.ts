// `weft call`: sends one request, for a call, an actor or a job, and prints the result.
import * as Effect from "effect/Effect"
import { Failure } from "../Failure.ts"
import { print } from "../output.ts"
import type { CallInput } from "./flags.ts"
import { fieldsOf, parseArgument, showJson, textOf } from "./json.ts"
import { request, withTimeout } from "./request.ts"

const printJson = (value: unknown): Effect.Effect<void> => print(showJson(value ?? null))

/** Prints one of a job's items, or its end. The command fails unless that end is `done`, so that a script can tell. */
const printUpdate = (update: unknown): Effect.Effect<void, Failure> => {
  const { status = "done" } = fieldsOf(fieldsOf(update).end)
  if (status === "done") return printJson(update)
  return Effect.andThen(printJson(update), new Failure({ message: `The job ended as ${textOf(status)}.` }))
}

export const run = Effect.fnUntraced(function* (flags: CallInput) {
  const { method, key, once, after, timeout = Infinity } = flags
  if ((key ?? once) !== undefined && !method.includes(".")) {
    return yield* new Failure({
      message: "--key and --once are for an actor's message or a job, as in Actor.Message or Job.start."
    })
  }
  const isFollow = key !== undefined && method.endsWith(".follow")
  if (after !== undefined && !isFollow) {
    return yield* new Failure({
      message: "--after is for following a job. Name the method Job.follow, and give --key."
    })
  }
  const input = yield* parseArgument("The input", flags.json)
  const body = {
    method,
    params: key === undefined ? input : { key, input, after },
    ...(once !== undefined && { meta: { once } })
  }
  const result = yield* request(flags, body, isFollow ? printUpdate : printJson).pipe(withTimeout(timeout))
  // The result is null at the end of a stream, and for a call with no output. Neither is worth printing.
  if (result !== null) yield* printJson(result)
})
