// What the URL says. No message holds the URL or its password.
import { BrokerError } from "weft/hub"

export interface Target {
  /** An IPv6 address has no brackets here. */
  readonly host: string
  readonly port: number
  /** Empty if the URL has none, as is the password. */
  readonly username: string
  readonly password: string
  readonly isTls: boolean
  readonly database: number
  /** Host and port. */
  readonly address: string
  /** One line on a failure. */
  readonly describe: (cause: unknown) => string
}

export const unavailable = (detail: string): BrokerError => new BrokerError({ reason: "unavailable", detail })

export const textOf = (cause: unknown): string =>
  cause instanceof AggregateError ? textOf(cause.errors[0]) : cause instanceof Error ? cause.message : String(cause)

export const parseTarget = (url: string): Target | undefined => {
  try {
    const { protocol, hostname, port, pathname, username, password } = new URL(url)
    // An unescaped ? or # in a password would make its beginning the host or port.
    if (!/^rediss?:\/\/[^?#]*$/.test(url) || hostname === "" || !/^\/?\d*$/.test(pathname)) return undefined
    // Either throws on a stray %.
    const [user, secret] = [username, password].map(decodeURIComponent)
    const place = `${hostname}:${port || 6379}`
    const describe = (cause: unknown): string => {
      // Redis repeats the arguments of a command that it does not know, AUTH included, and may cut them short.
      const text = textOf(cause).replace(/, with args beginning with:[^]*/, "")
      return `Redis at ${place}: ${(secret ? text.replaceAll(secret, "***") : text).replace(/\s+/g, " ").trim()}`
    }
    return {
      host: hostname.replace(/[[\]]/g, ""),
      port: Number(port || 6379),
      username: user,
      password: secret,
      isTls: protocol === "rediss:",
      database: Number(pathname.slice(1)),
      address: place,
      describe
    }
  } catch {
    return undefined
  }
}
