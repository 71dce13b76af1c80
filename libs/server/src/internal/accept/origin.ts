// Checks the Origin header. A browser lets any page open a WebSocket to any server, with the user's cookies, and only
// this header says which page it is.
import * as Effect from "effect/Effect"
import * as Refusal from "./Refusal.ts"

/** Which pages of other sites may connect. */
export type Origins<R = never> =
  | "any"
  | ReadonlyArray<string>
  | ((origin: string) => boolean | Effect.Effect<boolean, never, R>)

type OriginCheck = (origin: string, host: string | undefined) => boolean | Effect.Effect<boolean>

/** Checks the `origins` option, and turns it into a function. */
const makeOriginCheck = (origins: Origins = []): OriginCheck => {
  if (origins === "any") return () => true
  if (typeof origins === "function") return (origin) => origins(origin)
  if (typeof origins === "string") {
    throw new RangeError(`origins is ${JSON.stringify(origins)}. Give a list of origins, a function, or "any".`)
  }
  const listed = new Set(origins.map(normalize))
  return (origin, host) => listed.has(origin.toLowerCase()) || matchesHost(origin, host)
}

/** What `origins` decides, for a server's policy. Throws on an invalid option. */
export const originRules = (origins: Origins | undefined) => {
  const allowsOrigin = makeOriginCheck(origins)
  return {
    allowsOrigin,
    /** Whether an origin is known to be allowed without asking the user's function. */
    isListedOrigin: (origin: string, host: string | undefined): boolean =>
      typeof origins !== "function" && allowsOrigin(origin, host) === true,
    /** Whether a cookie signs in a POST from an allowed origin. With "any", every site could act as the user. */
    trustsCookie: (origin: string, host: string | undefined): boolean => origins !== "any" || matchesHost(origin, host)
  }
}

type Verdict = Effect.Effect<void, Refusal.Refusal>

/** Fails unless pages of this origin may connect. */
export const checkOrigin = (
  policy: { readonly allowsOrigin: OriginCheck; readonly originMillis: number },
  origin: string,
  host: string | undefined
): Verdict => {
  const { allowsOrigin, originMillis } = policy
  const toResult = (allowed: boolean): Verdict => (allowed ? Effect.void : Effect.fail(Refusal.origin(origin)))
  return Effect.suspend(() => {
    const verdict = allowsOrigin(origin, host)
    if (typeof verdict === "boolean") return toResult(verdict)
    // A promise is truthy, so treating it as a verdict would let every site in.
    if (!Effect.isEffect(verdict)) throw new TypeError("The origins function must give a boolean, or an Effect of one.")
    const orElse = (): Effect.Effect<never, Refusal.Refusal> => Effect.fail(Refusal.slowOrigin(originMillis))
    const timed = Effect.timeoutOrElse(Effect.catch(verdict, Effect.die), { duration: originMillis, orElse })
    return Effect.flatMap(timed, toResult)
  })
}

const parse = (url: string): URL | undefined => (URL.canParse(url) ? new URL(url) : undefined)

const normalize = (origin: string): string => {
  // Sandboxed frames and local files send "null" as their origin.
  if (origin === "null") return origin
  const url = parse(origin)
  if (url === undefined || url.host === "" || url.pathname.length > 1 || origin.includes("*")) {
    throw new RangeError(
      `origins lists ${JSON.stringify(origin)}, which is not an origin. Write a scheme and a host, as in ` +
        `"https://example.com". For patterns give a function, and for every site "any".`
    )
  }
  return `${url.protocol}//${url.host}`.toLowerCase()
}

// Whether the page is from the server's own host. The scheme is not compared, because a proxy may have terminated TLS.
const matchesHost = (origin: string, host: string | undefined): boolean => {
  const url = parse(origin)
  if (url === undefined || url.host === "" || host === undefined) return false
  return parse(`${url.protocol}//${host}`)?.host === url.host
}
