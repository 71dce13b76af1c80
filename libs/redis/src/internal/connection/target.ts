// Parses a Redis URL, and words errors so that they never include the URL or its password.
import { BrokerError } from "weft/hub"

export const unavailable = (detail: string): BrokerError => new BrokerError({ reason: "unavailable", detail })

export const textOf = (cause: unknown): string =>
  cause instanceof AggregateError ? textOf(cause.errors[0]) : cause instanceof Error ? cause.message : String(cause)

/** Returns the server that a URL names and how to sign in to it, or undefined if it is not a valid Redis URL. */
export const parseTarget = (url: string) => {
  try {
    const { protocol, hostname, port, pathname, username, password } = new URL(url)
    // With an unescaped ? or # in a password, its first part would be parsed as the host or port.
    if (!/^rediss?:\/\/[^?#]*$/.test(url) || hostname === "" || !/^\/?\d*$/.test(pathname)) return undefined
    // Decoding throws on a stray %.
    const [user, secret] = [username, password].map(decodeURIComponent)
    const address = `${hostname}:${port || 6379}`
    /** Describes a failure in one line that names the server and hides the password. */
    const describe = (cause: unknown): string => {
      // Redis echoes the arguments of an unknown command, even AUTH. It may truncate them, so masking is not enough.
      const text = textOf(cause).replace(/, with args beginning with:[^]*/, "")
      return `Redis at ${address}: ${(secret ? text.replaceAll(secret, "***") : text).replace(/\s+/g, " ").trim()}`
    }
    return {
      /** An IPv6 address has no brackets here. */
      host: hostname.replace(/[[\]]/g, ""),
      port: Number(port || 6379),
      /** Empty if the URL has none. The same goes for the password. */
      username: user,
      password: secret,
      isTls: protocol === "rediss:",
      database: Number(pathname.slice(1)),
      /** The host and port, for messages. */
      address,
      describe
    }
  } catch {
    return undefined
  }
}
