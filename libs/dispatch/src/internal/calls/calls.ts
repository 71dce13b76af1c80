// Makes a method of each call in a contract. It decodes the input, runs the handler, and encodes the output or error.
import * as Exit from "effect/Exit"
import type * as Stream from "effect/Stream"
import type { Call, Contract } from "weft"
import { compile, formatIssues } from "#contract"
import { errors, NULL_RESULT } from "#rpc"
import type { BaseContext } from "../../implementation.ts"
import { checkKnown, refusePromise } from "../checks.ts"
import type { Method, Work } from "../Method.ts"
import { sendItems } from "./items.ts"

type Handler = (input: unknown, context: BaseContext) => unknown

/** Throws unless `handlers` has exactly the contract's calls. */
export const callMethods = (contract: Contract.Any, handlers: object): Array<Method> => {
  checkKnown(contract.name, "call", handlers, Object.keys(contract.calls))
  return Object.entries(contract.calls).map(([name, call]) => {
    const handler: unknown = Reflect.get(handlers, name)
    // A call may be named like something that every object inherits, such as toString.
    if (typeof handler !== "function" || handler === Reflect.get(Object.prototype, name)) {
      throw new TypeError(`The call "${name}" of contract "${contract.name}" has no handler. Add one under calls.`)
    }
    return callMethod(name, call, (handler as Handler).bind(handlers))
  })
}

const callMethod = (name: string, call: Call.Any, handler: Handler): Method => {
  const { input, output, error, concurrent } = call
  const isStream = call._tag === "StreamCall"
  for (const codec of [input, output, error]) compile(codec)
  const encode = (value: unknown): string => {
    const encoded = output.encode(value)
    if (encoded._tag === "Success") return JSON.stringify(encoded.success) ?? NULL_RESULT
    throw new TypeError(`The handler's output does not match its schema: ${formatIssues(encoded.failure)}`)
  }
  return {
    name,
    concurrent,
    mustBeAlone: isStream,
    isStream,
    start(params, connection, request) {
      const decoded = input.decode(params)
      if (decoded._tag === "Failure") return Exit.fail(errors.invalidInput(decoded.failure))
      const work = handler(decoded.success, connection.context)
      if (work instanceof Promise) return refusePromise("A handler", work)
      if (!isStream) return work as Work
      return sendItems(work as Stream.Stream<unknown, unknown, unknown>, encode, request, connection)
    },
    encodeResult: isStream ? () => NULL_RESULT : encode,
    encodeError(failure: { readonly _tag: string }) {
      const encoded = error.encode(failure)
      return encoded._tag === "Success" ? errors.declared(failure._tag, encoded.success) : undefined
    }
  }
}
