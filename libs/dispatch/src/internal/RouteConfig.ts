// What all the connections of one route share: its contract and options, the services that it runs with, and its log.
import type * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type { Contract } from "weft"
import { Hub } from "weft/hub"
import { checkMillis, Cpu, CurrentMeter, hasTracer, logText, RateLimitedLog } from "#runtime"
import type { RouteOptions } from "../implementation.ts"
import { resolveLimits } from "../limits.ts"
import { KeyedBuckets } from "./KeyedBuckets.ts"
import { resolveMiddleware } from "./middleware/options.ts"
import { MethodCosts } from "./session/MethodCosts.ts"
import { RecentPosts } from "./session/RecentPosts.ts"
import { TimeoutLog } from "./TimeoutLog.ts"

export type RouteConfig = Readonly<ReturnType<typeof makeRouteConfig>>

/** Fills in the defaults, and throws for an option that makes no sense. */
export const makeRouteConfig = (contract: Contract.Any, options: RouteOptions, services: Context.Context<never>) => {
  const limits = resolveLimits(options)
  const { waitForCalls = true } = options
  if (typeof waitForCalls !== "boolean") throw new TypeError("waitForCalls must be true or false.")
  const { onConnect } = options as { readonly onConnect?: (context: object) => unknown }
  if (onConnect !== undefined && typeof onConnect !== "function") throw new TypeError("onConnect must be a function.")
  const lines = new RateLimitedLog(services)
  const clock = Context.get(services, Clock.Clock)
  const timeouts = new TimeoutLog(lines, services, clock)
  return {
    contract,
    limits,
    minVersion: checkMinVersion(contract, options.minVersion ?? 0),
    waitForCalls,
    onConnect,
    requiresSignIn: options.authenticate !== undefined,
    beatMillis: checkMillis("beatInterval", options.beatInterval ?? "20 seconds"),
    signInMillis: checkMillis("signInTimeout", options.signInTimeout ?? "10 seconds"),
    ruleMillis: checkMillis("ruleTimeout", options.ruleTimeout ?? "30 seconds"),
    services,
    /** A route without topics may have none. The type is spelled out, because the inferred one has no exported name. */
    hub: Context.getOrUndefined(services, Hub.Hub) as Hub.Hub["Service"] | undefined,
    clock,
    cpu: Cpu.of(clock),
    /** Undefined on a route without `use` and `rateLimit`. */
    middleware: resolveMiddleware(options, clock),
    /** `maxRequestsPerSecond` for HTTP requests, which counts by user or address. */
    exchangeRates: new KeyedBuckets(limits.maxRequestsPerSecond, limits.maxRequestBurst),
    recentPosts: new RecentPosts(),
    methodCosts: new MethodCosts(),
    meter: Context.get(services, CurrentMeter),
    hasTracer: hasTracer(services),
    /**
     * Logs a line, and returns the ref that identifies it. Lines are rate-limited by `message`, so it must not contain
     * anything that a client chose.
     */
    log: (level: "Error" | "Warn", message: string, client: ClientIds = {}, cause?: Cause.Cause<unknown>): string =>
      lines.write(`like "${message}"`, level, message, { contract: contract.name, ...logAnnotations(client) }, cause),
    /** Like `log`, for a warning with annotations of its own. They must hold no text that a client chose. */
    warn: (message: string, annotations: Record<string, unknown>): string =>
      lines.write(`like "${message}"`, "Warn", message, { contract: contract.name, ...annotations }),
    timeouts,
    /** Reports the lines that the rate limit has left out. */
    flushLog: () => {
      timeouts.flush()
      lines.flush()
    }
  }
}

const checkMinVersion = ({ name, version = 0 }: Contract.Any, minVersion: number): number => {
  if (!Number.isSafeInteger(minVersion) || minVersion < 0) {
    throw new RangeError("minVersion must be a whole number from 0 up, such as 2.")
  }
  if (minVersion <= version) return minVersion
  throw new RangeError(
    `minVersion is ${minVersion}, so the route would turn away the clients of its own contract "${name}", whose version is ${version}. Give the contract a version of ${minVersion} or more.`
  )
}

/** The part of a handler's context that says whose request it is. */
export interface ClientIds {
  readonly connectionId?: string
  readonly userId?: string
}

const MAX_USER_LENGTH = 128

/** The annotations that name a client in the log. The route's name is among the annotations of its services. */
export const logAnnotations = ({ connectionId: connection, userId }: ClientIds): Record<string, string> => {
  if (connection === undefined) return {}
  if (userId === undefined) return { connection }
  return { connection, user: logText(userId, MAX_USER_LENGTH) }
}
