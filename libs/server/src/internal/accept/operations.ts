// The HTTP endpoints for load balancers and monitoring: /healthz, /readyz and /metrics.
import type { IncomingMessage, RequestListener, ServerResponse } from "node:http"
import * as Effect from "effect/Effect"
import type { Acceptor } from "./Acceptor.ts"
import { scrape } from "./metrics.ts"
import { whyNotReady } from "./readiness.ts"

/** Returns a request listener that answers the three paths, and passes every other request to `next`. */
export const withOperations =
  (acceptor: Acceptor, next: RequestListener): ((request: IncomingMessage, response: ServerResponse) => unknown) =>
  (request, response) => {
    const [path] = (request.url ?? "").split("?", 1)
    if (path !== "/healthz" && path !== "/readyz" && path !== "/metrics") return next(request, response)
    response.setHeader("cache-control", "no-store")
    if (request.method !== "GET" && request.method !== "HEAD") {
      return reply(response.setHeader("allow", "GET, HEAD"), 405, "Use GET.\n")
    }
    if (path === "/metrics") {
      return Effect.runPromise(scrape(acceptor)).then((text) => reply(response, 200, text, "; version=0.0.4"))
    }
    const check = path === "/readyz" ? whyNotReady(acceptor) : Effect.undefined
    return Effect.runPromise(check).then((why) => reply(response, why === undefined ? 200 : 503, `${why ?? "ok"}\n`))
  }

/** Sends a plain-text response. `parameters` is added to its content type. */
export const reply = (response: ServerResponse, status: number, body: string, parameters: string = ""): void => {
  const type = `text/plain${parameters}; charset=utf-8`
  response.writeHead(status, { "content-type": type, "content-length": Buffer.byteLength(body) }).end(body)
}
