// What a handler, rule or middleware is given for one request: the connection's context, and an AbortSignal.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"

export class RequestContext {
  // A controller costs more than a whole call, so it is made only when it is needed.
  #controller: AbortController | undefined

  /** Copies the members of the connection's context, and those of `extra`. */
  constructor(context: object, extra?: object) {
    Object.assign(this, context, extra)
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
