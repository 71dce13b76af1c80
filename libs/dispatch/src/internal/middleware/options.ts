// Reads and checks a route's `use` and `rateLimit` options.
import type * as Clock from "effect/Clock"
import type * as Effect from "effect/Effect"
import { RateLimiter, type RateLimitOptions } from "./RateLimiter.ts"

type Work = Effect.Effect<unknown, unknown, unknown>

/** A middleware, without the types of a particular route. */
export type Middleware = (request: object, next: Work) => Work

export interface RouteMiddleware {
  /** Outermost first. */
  readonly use: ReadonlyArray<Middleware>
  readonly rateLimiter: RateLimiter | undefined
}

/** Returns undefined if the route has neither. Throws for an option that makes no sense. */
export const resolveMiddleware = (options: object, clock: Clock.Clock): RouteMiddleware | undefined => {
  const { use = [], rateLimit = [] } = options as { readonly use?: unknown; readonly rateLimit?: unknown }
  if (!Array.isArray(use) || use.some((middleware) => typeof middleware !== "function")) {
    throw new TypeError("use must be a list of functions, as in use: [(request, next) => next].")
  }
  const limits = [rateLimit].flat() as Array<RateLimitOptions>
  if (use.length === 0 && limits.length === 0) return undefined
  return { use, rateLimiter: limits.length === 0 ? undefined : new RateLimiter(limits, clock) }
}
