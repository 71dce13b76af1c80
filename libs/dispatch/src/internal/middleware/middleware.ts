// Passes a request through a route's `rateLimit` and `use`. Each family of methods calls `throughMiddleware` once it
// has decoded a request, and before it runs a rule or a handler.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type ErrorReply, errors } from "#rpc"
import { millisOf } from "#runtime"
import { RequestDenied } from "../../RequestDenied.ts"
import { unlessPromise } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import { withDeadline } from "../deadline.ts"
import type { Work } from "../Method.ts"
import { RequestContext } from "../RequestContext.ts"
import type { Middleware } from "./options.ts"

/** What a middleware is told about a request, beside the connection's context. A family may add members. */
export interface RequestDescription {
  readonly kind: "call" | "stream" | "message" | "subscribe" | "history" | "track" | "watch" | "job"
  /** A readable name, such as "Save" or "Board.Move". */
  readonly method: string
  readonly key: string | undefined
  /** The decoded input. */
  readonly input: unknown
}

/**
 * Calls `start` and runs its work, if the route's limits and middleware let the request through. The outcome is that of
 * the work, a refusal from before `start` was called, or a defect. Call this only for a request that asks for
 * something: one that releases something must never be refused.
 */
export const throughMiddleware = (connection: Connection, description: RequestDescription, start: () => Work): Work => {
  const { middleware } = connection.route
  if (middleware === undefined) return start()
  const request = new RequestContext(connection.context, description)
  const refusal = middleware.rateLimiter?.take(request)
  if (refusal !== undefined) {
    // No middleware sees this request, and a notification gets no reply, so only this line says who was refused.
    connection.log("Warn", `${description.method} was refused at rateLimit.`)
    return Exit.fail(refusal)
  }
  return middleware.use.length === 0 ? start() : new Chain(middleware.use, connection, request, start).run()
}

/**
 * Like `throughMiddleware`, for a rule that runs again because a token was renewed. The rule may need the services that
 * middleware provides. The client has made no such request, so it does not count against a rate limit.
 */
export const againThroughMiddleware = (
  connection: Connection,
  description: RequestDescription,
  start: () => Work
): Work => {
  const use = connection.route.middleware?.use ?? []
  if (use.length === 0) return start()
  return new Chain(use, connection, new RequestContext(connection.context, description), start).run()
}

type Outcome = Exit.Exit<unknown, unknown>

/** One request's way through the route's middleware. */
class Chain {
  private hasStarted = false
  /** Whether the outermost middleware has ended. */
  private hasEnded = false
  /** What the work succeeded with. Middleware is not given it, because it is often an internal form such as JSON text. */
  private result: unknown
  /** The refusal that a middleware made in time, and its reply. */
  private refusal: { readonly error: RequestDenied; readonly reply: ErrorReply } | undefined
  private readonly use: ReadonlyArray<Middleware>
  private readonly connection: Connection
  private readonly request: RequestContext
  private readonly start: () => Work

  constructor(use: ReadonlyArray<Middleware>, connection: Connection, request: RequestContext, start: () => Work) {
    this.use = use
    this.connection = connection
    this.request = request
    this.start = start
  }

  run(): Work {
    const { connection } = this
    const markEnded = Effect.sync(() => (this.hasEnded = true))
    const all = Effect.ensuring(this.runFrom(0), markEnded)
    const chain = Effect.mapBoth(RequestContext.abortOnInterrupt(this.request, all), {
      onSuccess: () => this.result,
      onFailure: (error) => (this.refusal !== undefined && error === this.refusal.error ? this.refusal.reply : error)
    })
    const onTimeout = (): Work => {
      if (this.hasStarted) return mistake("A middleware ran next while it was being interrupted at ruleTimeout.")
      connection.log("Warn", "A middleware passed ruleTimeout before it ran next, so a client was told to try again.")
      return Exit.fail(errors.ruleTooSlow)
    }
    return withDeadline(chain, connection.route.ruleMillis, onTimeout, () => this.hasStarted)
  }

  /** Runs the middleware at `index` around all that follows it. */
  private runFrom(index: number): Work {
    if (index === this.use.length) {
      return Effect.suspend(() => {
        // A middleware may have left `next` running on another fiber. Its client is told that nothing has started.
        if (this.hasEnded || this.refusal !== undefined) return Effect.interrupt
        this.hasStarted = true
        return Effect.map(this.start(), (result) => void (this.result = result))
      })
    }
    let mayRun = true
    let inner: Outcome | undefined
    const next = Effect.suspend(() => {
      if (!mayRun) return mistake("A middleware ran next twice, or after it had ended. A request runs only once.")
      mayRun = false
      return Effect.onExit(this.runFrom(index + 1), (exit) => Effect.sync(() => void (inner = exit)))
    })
    const own = Effect.suspend(() => unlessPromise("A middleware", this.use[index](this.request, next)))
    const ended = Effect.ensuring(
      own,
      Effect.sync(() => (mayRun = false))
    )
    return Effect.flatMap(Effect.exit(ended), (exit) => this.decide(exit, inner))
  }

  /** Works out the outcome from how a middleware ended, and how its `next` did, if that has ended. */
  private decide(own: Outcome, inner: Outcome | undefined): Work {
    if (inner?._tag === "Failure" && !Cause.hasInterruptsOnly(inner.cause)) {
      if (own._tag === "Failure" && Cause.hasDies(own.cause) && !Cause.hasDies(inner.cause)) {
        this.connection.log("Error", "A middleware died after its request had failed.", own.cause)
      }
      return inner
    }
    if (own._tag === "Success") {
      if (inner?._tag === "Success") return inner
      return mistake("A middleware succeeded without running next to its end. To refuse, fail with RequestDenied.")
    }
    const error = Cause.hasDies(own.cause) ? undefined : own.cause.reasons.find(Cause.isFailReason)?.error
    if (error === undefined) return Cause.hasFails(own.cause) ? Exit.die(Cause.squash(own.cause)) : own
    // Any other error becomes a defect. Left as a failure, it could be mistaken for an error that the call declares.
    if (!(error instanceof RequestDenied)) return Exit.die(error)
    // A refusal would tell the client that nothing has happened, and it might send the request again.
    if (this.hasStarted) return mistake(`A middleware refused a request that had started: ${error.reason}`)
    this.refusal = { error, reply: toReply(error) }
    return own
  }
}

const mistake = (message: string): Work => Exit.die(new Error(message))

const toReply = ({ reason, retryAfter }: RequestDenied): ErrorReply => {
  if (retryAfter === undefined) return errors.denied(reason)
  const millis = millisOf(retryAfter)
  if (Number.isFinite(millis)) return errors.deniedForNow(reason, Math.max(1, Math.ceil(millis)))
  throw new RangeError('retryAfter must be a finite duration, such as "5 seconds". Leave it out to refuse for good.')
}
