// Makes a method of each call in a contract. It decodes the input, runs the handler, and encodes the output or error.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Call, Contract } from "weft"
import { compile, formatIssues } from "#contract"
import { errors, NULL_RESULT } from "#rpc"
import { checkKnown } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import { withDeadline } from "../deadline.ts"
import type { Method, MethodRequest, Work } from "../Method.ts"
import { throughMiddleware } from "../middleware/middleware.ts"
import { RequestContext } from "../RequestContext.ts"
import { fromPromise, isAsync, toStream } from "../userCode.ts"
import { sendItems } from "./items.ts"
import type { TimeoutOf } from "./timeouts.ts"

type Handler = (input: unknown, context: RequestContext) => unknown

/** Throws unless `handlers` has exactly the contract's calls. */
export const callMethods = (contract: Contract.Any, handlers: object, timeoutOf: TimeoutOf): Array<Method> => {
  checkKnown(contract.name, "call", handlers, Object.keys(contract.calls))
  return Object.entries(contract.calls).map(([name, call]) => {
    const handler: unknown = Reflect.get(handlers, name)
    // A call may be named like something that every object inherits, such as toString.
    if (typeof handler !== "function" || handler === Reflect.get(Object.prototype, name)) {
      throw new TypeError(`The call "${name}" of contract "${contract.name}" has no handler. Add one under calls.`)
    }
    return callMethod(name, call, (handler as Handler).bind(handlers), timeoutOf(name))
  })
}

const callMethod = (name: string, call: Call.Any, handler: Handler, timeoutMillis: number): Method => {
  const { input, output, error, concurrent } = call
  const isStream = call._tag === "StreamCall"
  for (const codec of [input, output, error]) compile(codec)
  const encode = (value: unknown): string => {
    const encoded = output.encode(value)
    if (encoded._tag === "Success") return JSON.stringify(encoded.success) ?? NULL_RESULT
    throw new TypeError(`The handler's output does not match its schema: ${formatIssues(encoded.failure)}`)
  }

  /** Calls the handler. Like a rejection, what it throws is a failure, which the client sees if the call declares it. */
  const run = (value: unknown, connection: Connection, request: MethodRequest): Work => {
    const context = new RequestContext(connection.context)
    let given: unknown
    try {
      given = handler(value, context)
    } catch (thrown) {
      return Exit.fail(thrown)
    }
    // Work that has ended already can be neither aborted nor timed out.
    if (!isStream && Exit.isExit(given)) return given
    const work = RequestContext.abortOnInterrupt(context, toWork(given, context, connection, request))
    return timeoutMillis === Infinity ? work : withTimeout(work, connection)
  }

  const toWork = (given: unknown, context: RequestContext, connection: Connection, request: MethodRequest): Work => {
    if (!isStream) return isAsync(given) ? fromPromise(given) : (given as Work)
    const items = toStream(given, (thrown) => {
      connection.log("Error", `The iterator of ${name} failed as it was ended.`, Cause.die(thrown))
    })
    // The stream can also end because an item cannot be sent, and then whatever produces the items should stop too.
    return Effect.onError(sendItems(items, encode, request, connection), () => RequestContext.abort(context))
  }

  const withTimeout = (work: Work, connection: Connection): Work =>
    withDeadline(work, timeoutMillis, () => {
      const ref = connection.log("Warn", `${name} passed its timeout of ${timeoutMillis} ms, and was interrupted.`)
      return Exit.fail(errors.timedOut(timeoutMillis, ref))
    })

  const runInMiddleware = (value: unknown, connection: Connection, request: MethodRequest): Work =>
    throughMiddleware(
      connection,
      { kind: isStream ? "stream" : "call", method: name, key: undefined, input: value },
      () => run(value, connection, request)
    )

  return {
    name,
    concurrent,
    mustBeAlone: isStream,
    isStream,
    replyMayWait: !isStream,
    onRepeat: call.idempotent ? undefined : "runs",
    start(params, connection, request) {
      const decoded = input.decode(params)
      if (decoded._tag === "Failure") return Exit.fail(errors.invalidInput(decoded.failure))
      // Calls are the busiest path, so a route without middleware does not even describe them.
      return (connection.route.middleware === undefined ? run : runInMiddleware)(decoded.success, connection, request)
    },
    encodeResult: isStream ? () => NULL_RESULT : encode,
    encodeError(failure: { readonly _tag: string }) {
      const encoded = error.encode(failure)
      return encoded._tag === "Success" ? errors.declared(failure._tag, encoded.success) : undefined
    }
  }
}
