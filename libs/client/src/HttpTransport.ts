// The transports that carry a typed client over HTTP. They are apart from `Transport`, so that a page which does not
// import them does not download them.
import { Endpoint } from "./internal/http/Endpoint.ts"
import { fallingBack } from "./internal/http/fallback.ts"
import { httpSocket } from "./internal/http/httpSocket.ts"
import type { HttpOptions } from "./options.ts"
import { type Transport, webSocket } from "./Transport.ts"

/** Settings of `fallback`. */
export interface FallbackOptions extends HttpOptions {
  /** The transport to try first. By default it is the global `WebSocket`. */
  readonly webSocket?: Transport | undefined
}

/**
 * Uses HTTP alone, to a route with `http: true`. A client that only makes calls sends one POST for each, and holds
 * nothing open in between.
 */
export const make = (options: HttpOptions = {}): Transport => {
  const endpoint = new Endpoint(options)
  return (request, listener) => httpSocket(endpoint, request, listener)
}

/**
 * Uses WebSocket, unless that fails to open both before and after the server has answered over HTTP. Whichever of the
 * two works first is used from then on.
 */
export const fallback = (options: FallbackOptions = {}): Transport =>
  fallingBack(options.webSocket ?? webSocket, new Endpoint(options))
