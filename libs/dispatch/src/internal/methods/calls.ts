import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Stream from "effect/Stream"
import type { Call, Contract } from "weft"
import { compile, formatIssues } from "#contract"
import { ErrorCode } from "#rpc"
import type { BaseContext } from "../../implementation.ts"
import type { Method } from "../Method.ts"
import { refusePromise } from "../refusePromise.ts"
import { invalidInput, Refusal } from "../replies.ts"
import { checkKnown } from "./checkKnown.ts"
import { sendItems } from "./items.ts"

type Handler = (input: unknown, context: BaseContext) => unknown

export const callMethods = (contract: Contract.Any, handlers: object, maxMessageBytes: number): Array<Method> => {
  checkKnown(contract.name, "call", handlers, Object.keys(contract.calls))
  return Object.entries(contract.calls).map(([name, call]) => {
    const handler: unknown = Reflect.get(handlers, name)
    if (typeof handler !== "function" || handler === Reflect.get(Object.prototype, name)) {
      throw new TypeError(`The call "${name}" of contract "${contract.name}" has no handler. Add one under calls.`)
    }
    return callMethod(name, call, (handler as Handler).bind(handlers), maxMessageBytes)
  })
}

const callMethod = (name: string, call: Call.Any, handler: Handler, maxMessageBytes: number): Method => {
  const { input, output, error, concurrent } = call
  const isStream = call._tag === "StreamCall"
  for (const codec of [input, output, error]) compile(codec)
  const encode = (value: unknown): string => {
    const encoded = output.encode(value)
    if (encoded._tag === "Success") return JSON.stringify(encoded.success) ?? "null"
    throw new TypeError(`The handler's output does not match its schema: ${formatIssues(encoded.failure)}`)
  }
  return {
    name,
    concurrent,
    opensStream: isStream,
    endless: isStream,
    start(params, peer, job) {
      const decoded = input.decode(params)
      if (decoded._tag === "Failure") return Exit.fail(invalidInput(decoded.failure))
      const work = handler(decoded.success, peer.context)
      if (work instanceof Promise) return refusePromise("A handler", work)
      if (!isStream) return work as Effect.Effect<unknown, unknown, unknown>
      return sendItems(work as Stream.Stream<unknown, unknown, unknown>, encode, job, peer.outlet, maxMessageBytes)
    },
    encodeResult: isStream ? () => "null" : encode,
    encodeError(failure) {
      const encoded = error.encode(failure)
      if (encoded._tag === "Failure") return undefined
      const { _tag: message } = failure as { readonly _tag: string }
      return new Refusal({ code: ErrorCode.Declared, message, data: encoded.success })
    }
  }
}
