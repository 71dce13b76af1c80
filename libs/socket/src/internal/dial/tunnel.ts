// Opens a tunnel through an HTTP proxy.
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import type * as Net from "node:net"
import { Handshake, HandshakeFailed } from "weft/protocol"
import type { Address, Proxy } from "./address.ts"
import { codeOf, readUntil } from "./read.ts"

/**
 * Sends a CONNECT request (RFC 9110 §9.3.6) and waits for the proxy to accept it. Every failure has the reason `proxy`,
 * because the server has not been reached yet.
 */
export const tunnel = (
  socket: Net.Socket,
  proxy: Proxy,
  { authority }: Address
): Effect.Effect<void, HandshakeFailed> =>
  Effect.suspend(() => {
    const failed = (what: string, more?: Pick<HandshakeFailed, "status" | "headers" | "cause">): HandshakeFailed =>
      new HandshakeFailed({ ...more, reason: "proxy", detail: `the proxy ${proxy.authority} ${what}` })
    const parser = Handshake.responseParser()
    const receive = (bytes: Uint8Array): Result.Result<void, HandshakeFailed> | undefined => {
      const parsed = parser.receive(bytes)
      if (Result.isFailure(parsed)) return Result.fail(failed("gave no valid HTTP answer"))
      if (parsed.success === undefined) return undefined
      const { status, headers } = parsed.success.value
      if (status === 407) return Result.fail(failed("wants a valid user and password in its URL", { status, headers }))
      if (status < 200 || status > 299) return Result.fail(failed(`refused to reach ${authority}`, { status, headers }))
      // The client speaks first in both TLS and HTTP, so nothing valid can follow the proxy's response yet.
      return parsed.success.rest.length === 0 ? Result.void : Result.fail(failed("sent stray bytes after its answer"))
    }
    const login = proxy.authorization === undefined ? "" : `Proxy-Authorization: ${proxy.authorization}\r\n`
    socket.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n${login}\r\n`)
    return readUntil(socket, receive, (cause) => failed(`hung up before it had answered${codeOf(cause)}`, { cause }))
  })
