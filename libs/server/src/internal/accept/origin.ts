// Checks the Origin header. A browser lets any page open a WebSocket to any server, with the user's cookies, and only
// this header says which page it is.
import type * as Effect from "effect/Effect"

/** Which pages of other sites may connect. */
export type Origins<R = never> =
  | "any"
  | ReadonlyArray<string>
  | ((origin: string) => boolean | Effect.Effect<boolean, never, R>)

type OriginCheck = (origin: string, host: string | undefined) => boolean | Effect.Effect<boolean>

/** Checks the `origins` option, and turns it into a function. */
export const makeOriginCheck = (origins: Origins = []): OriginCheck => {
  if (origins === "any") return () => true
  if (typeof origins === "function") return (origin) => origins(origin)
  if (typeof origins === "string") {
    throw new RangeError(`origins is ${JSON.stringify(origins)}. Give a list of origins, a function, or "any".`)
  }
  const listed = new Set(origins.map(normalize))
  return (origin, host) => listed.has(origin.toLowerCase()) || matchesHost(origin, host)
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
