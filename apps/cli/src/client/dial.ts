// Opens a WebSocket as a command's flags describe, and explains why that failed.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Close, HandshakeFailed } from "weft/protocol"
import { type Connection, Socket } from "weft/socket"
import { Failure } from "../Failure.ts"
import { status } from "../output.ts"
import type { DialFlags } from "./flags.ts"
import { showUrl } from "./url.ts"

/** Checks the flags for headers, TLS and the proxy, and returns them as options of `Socket.connect`. */
export const dialOptions = Effect.fnUntraced(function* (url: URL, flags: DialFlags) {
  const { headers: lines, ca, cert, certKey, insecure, proxy } = flags
  const headers = new Map<string, Array<string>>()
  for (const line of lines) {
    const colon = line.indexOf(":")
    if (colon < 1)
      return yield* new Failure({ message: "--header takes a name, a colon and a value, as in 'X-Region: eu'." })
    const name = line.slice(0, colon).trim().toLowerCase()
    headers.set(name, [...(headers.get(name) ?? []), line.slice(colon + 1).trim()])
  }
  if (certKey !== undefined && cert === undefined) return yield* new Failure({ message: "--cert-key needs --cert." })
  if (cert !== undefined && !(certKey ?? cert).includes("PRIVATE KEY")) {
    return yield* new Failure({ message: "--cert needs its private key. Name that PEM file with --cert-key." })
  }
  if (ca?.includes("CERTIFICATE") === false)
    return yield* new Failure({ message: "The file of --ca holds no PEM certificate." })
  if (url.protocol === "ws:" && (insecure || (ca ?? cert) !== undefined)) {
    status(`${showUrl(url)} is not encrypted, so --ca, --cert and --insecure do nothing. For TLS, write wss://.`)
  }
  // `Socket.connect` takes these three headers as separate options.
  const [host, origin, cookie] = ["host", "origin", "cookie"].map((name) => {
    const value = headers.get(name)?.join("; ")
    headers.delete(name)
    return value
  })
  const tls = { ca, cert, key: certKey ?? cert, rejectUnauthorized: !insecure }
  return { headers: Object.fromEntries(headers), host, origin, cookie, tls, proxy }
})

// The library's own messages tell the user which option to change. These replace that advice with the command's flags.
const remedies: Partial<Record<HandshakeFailed["reason"], string>> = {
  refused: "Check the path and the credentials.",
  tls: "Check the scheme, --ca and --cert.",
  proxy: "Check --proxy, or else https_proxy, http_proxy, all_proxy and no_proxy.",
  timeout: "Check the address and the network.",
  unreachable: "Check the address, and that the server is running."
}

export const notConnected = (url: URL, error: HandshakeFailed): Failure => {
  const { reason, detail, body } = error
  const remedy = remedies[reason]
  const quotedBody = body?.trim() ? ` ${JSON.stringify(body.trim().slice(0, 200))}` : ""
  const cause =
    reason === "refused" && error.status !== undefined
      ? `the server answered HTTP ${error.status}${quotedBody}`
      : detail
  const why = remedy === undefined || cause === undefined ? error.message : `${cause}. ${remedy}`
  return new Failure({ message: `Cannot connect to ${showUrl(url)}: ${why}` })
}

export const open = (
  url: URL,
  flags: DialFlags,
  options: Socket.ConnectOptions = {}
): Effect.Effect<Connection, Failure, Scope.Scope> =>
  Effect.flatMap(dialOptions(url, flags), (fromFlags) =>
    // There is no stall timeout, because a reader of the output, such as `less`, may pause for any length of time.
    Socket.connect(url, { ...fromFlags, stallTimeout: Infinity, ...options }).pipe(
      Effect.mapError((error) => notConnected(url, error))
    )
  )

export const showClose = ({ code, reason }: Close): string => `code ${code}${reason && `, ${JSON.stringify(reason)}`}`
