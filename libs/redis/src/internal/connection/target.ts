// Parses Redis URLs, and words errors so that they never include a URL or a password.
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { BrokerError } from "weft/hub"

export interface Endpoint {
  /** An IPv6 address has no brackets here. */
  readonly host: string
  readonly port: number
}

/** How to talk to a server, wherever it is. */
export interface Access {
  /** Empty if there is none. The same goes for the password. */
  readonly username: string
  readonly password: string
  readonly isTls: boolean
  readonly database: number
}

export const unavailable = (detail: string): BrokerError => new BrokerError({ reason: "unavailable", detail })

export const textOf = (cause: unknown): string =>
  cause instanceof AggregateError ? textOf(cause.errors[0]) : cause instanceof Error ? cause.message : String(cause)

export const reveal = (text: string | Redacted.Redacted): string =>
  Redacted.isRedacted(text) ? Redacted.value(text) : text

export const addressOf = ({ host, port }: Endpoint): string => `${host.includes(":") ? `[${host}]` : host}:${port}`

/** Describes a failure in one line that names the server and hides the password. */
export const describeAt = (endpoint: Endpoint, { password }: Access, cause: unknown): string => {
  // Redis echoes the arguments of an unknown command, even AUTH. It may truncate them, so masking is not enough.
  const text = textOf(cause).replace(/, with args beginning with:[^]*/, "")
  const masked = password ? text.replaceAll(password, "***") : text
  return `Redis at ${addressOf(endpoint)}: ${masked.replace(/\s+/g, " ").trim()}`
}

/** Returns the servers that some URLs name, and the one way to talk to all of them. */
export const parseUrls = Effect.fnUntraced(function* (urls: ReadonlyArray<string | Redacted.Redacted>, port = 6379) {
  if (!Array.isArray(urls) || urls.length === 0) {
    return yield* unavailable(`urls must be a list of at least one URL, such as ["redis://host:${port}"]`)
  }
  const endpoints = new Map<string, Endpoint>()
  let access: Access | undefined
  for (const url of urls) {
    const parsed = parseUrl(reveal(url), port)
    if (parsed === undefined) {
      return yield* unavailable(
        `the URL is not one of Redis. Give one such as redis://user:password@host:${port}/0, with the password percent-encoded`
      )
    }
    if (JSON.stringify((access ??= parsed.access)) !== JSON.stringify(parsed.access)) {
      return yield* unavailable("the URLs differ in scheme, user, password or database. Give the same in each")
    }
    endpoints.set(addressOf(parsed.endpoint), parsed.endpoint)
  }
  return { endpoints: Array.from(endpoints.values()), access: access! }
})

const parseUrl = (url: string, defaultPort: number): { endpoint: Endpoint; access: Access } | undefined => {
  try {
    const { protocol, hostname, port, pathname, username, password } = new URL(url)
    // With an unescaped ? or # in a password, its first part would be parsed as the host or port.
    if (!/^rediss?:\/\/[^?#]*$/.test(url) || hostname === "" || !/^\/?\d*$/.test(pathname)) return undefined
    // Decoding throws on a stray %.
    const [user, secret] = [username, password].map(decodeURIComponent)
    return {
      endpoint: { host: hostname.replace(/[[\]]/g, ""), port: Number(port || defaultPort) },
      access: { username: user, password: secret, isTls: protocol === "rediss:", database: Number(pathname.slice(1)) }
    }
  } catch {
    return undefined
  }
}
