// Makes up an upgrade request, for checking a route's options and for clients that connect without HTTP.
import * as Result from "effect/Result"
import { Handshake } from "weft/protocol"

const UPGRADE = {
  host: "localhost",
  connection: "upgrade",
  upgrade: "websocket",
  "sec-websocket-version": "13",
  "sec-websocket-key": `${"A".repeat(22)}==`
}

/** Throws if the target or the headers are not valid in an HTTP request. */
export const syntheticRequest = (target: string, headers: Readonly<Record<string, string>> = {}): Handshake.Request => {
  const given = Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value] as const)
  const rawHeaders = Object.entries({ ...UPGRADE, ...Object.fromEntries(given) }).flat()
  return Result.getOrThrow(
    Handshake.checkRequest({ method: "GET", target, httpVersion: "1.1", rawHeaders, secure: false })
  )
}
