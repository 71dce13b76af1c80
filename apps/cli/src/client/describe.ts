// `weft describe`: fetches a server's AsyncAPI document, and prints it whole or as a short listing.
import * as Effect from "effect/Effect"
import { Failure } from "../Failure.ts"
import { print } from "../output.ts"
import type { DescribeInput } from "./flags.ts"
import { fieldsOf, showJson } from "./json.ts"
import { discover, withTimeout } from "./request.ts"
import { showContract } from "./showContract.ts"

export const run = Effect.fnUntraced(function* (flags: DescribeInput) {
  const document = fieldsOf(yield* discover(flags).pipe(withTimeout(30)))
  if (document.asyncapi === undefined) {
    return yield* new Failure({ message: "The server's description is not AsyncAPI. Check that it is a weft server." })
  }
  yield* print(flags.asyncapi ? showJson(document, 2) : showContract(document))
})
