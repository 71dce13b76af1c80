// What a handler, rule or middleware is given for one request: the connection's context, and an AbortSignal.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"

type Members = Record<string, unknown>

export class RequestContext {
  // A controller costs more than a whole call, so it is made only when it is needed.
  #controller: AbortController | undefined

  /** Copies the members of a connection's context, if there is a connection yet, and those of `extra`. */
  constructor(context: object | undefined, extra?: object) {
    if (context !== undefined) copyContext(context as Members, this as unknown as Members)
    if (extra !== undefined) Object.assign(this, extra)
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal
  }

  // These are static so that users do not find them on the context.

  static abort(context: RequestContext): Effect.Effect<void> {
    return Effect.sync(() => (context.#controller ??= new AbortController()).abort())
  }

  /** Aborts the context's signal if `work` is interrupted. */
  static abortOnInterrupt<A, E, R>(context: RequestContext, work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Exit.isExit(work) ? work : Effect.onInterrupt(work, () => RequestContext.abort(context))
  }
}

// The members are named one by one, because `Object.assign` would add a twentieth to the cost of a pipelined call.
const copyContext = (from: Members, to: Members): void => {
  to.connectionId = from.connectionId
  to.request = from.request
  to.params = from.params
  to.value = from.value
  to.remoteAddress = from.remoteAddress
  to.close = from.close
  if (from.userId === undefined) return
  to.user = from.user
  to.userId = from.userId
}
