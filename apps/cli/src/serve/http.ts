// Answers the plain HTTP requests of `weft serve`: /publish, the health checks and /metrics.
import { createHash, timingSafeEqual } from "node:crypto"
import type { IncomingMessage, ServerResponse } from "node:http"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import type { Hub } from "weft/hub"
import type { Server } from "weft/server"
import { FOREIGN_HOST, isLoopbackHeader } from "./loopback.ts"
import { type Events, publish } from "./publish.ts"
import { Refusal } from "./Refusal.ts"

/** What is needed to answer a request. */
export interface HttpContext {
  readonly topic: Events
  readonly server: Server.Server["Service"]
  readonly apiKey: Redacted.Redacted | undefined
  readonly loopbackOnly: boolean
  readonly socketPaths: ReadonlyArray<string>
}

interface HttpResponse {
  readonly status: number
  readonly headers: Readonly<Record<string, string>>
  readonly body: string
}

export const respond = (
  context: HttpContext,
  request: IncomingMessage,
  response: ServerResponse
): Effect.Effect<void, never, Hub.Hub> =>
  route(context, request).pipe(
    Effect.catch(({ status, message, details, headers }) =>
      Effect.succeed(json(status, { error: message, ...details }, headers))
    ),
    Effect.catchDefect((defect) =>
      Effect.as(Effect.logError("A request failed.", defect), json(500, { error: "The server failed. See its log." }))
    ),
    Effect.map(({ status, headers, body }) => {
      const commonHeaders = { "cache-control": "no-store", "content-length": Buffer.byteLength(body) }
      response.writeHead(status, { ...headers, ...commonHeaders }).end(body)
    })
  )

const route = Effect.fnUntraced(function* (
  { topic, server, apiKey, loopbackOnly, socketPaths }: HttpContext,
  request: IncomingMessage
): Effect.fn.Return<HttpResponse, Refusal, Hub.Hub> {
  if (loopbackOnly && !isLoopbackHeader(request.headers.host)) {
    return yield* new Refusal({ status: 403, message: FOREIGN_HOST })
  }
  const [path] = (request.url ?? "").split("?", 1)
  switch (path) {
    case "/publish":
      yield* requireMethod(request, "POST")
      if (apiKey !== undefined && !hasApiKey(request, apiKey)) {
        const message = 'The API key is missing or wrong. Send the header "Authorization: Bearer KEY".'
        return yield* new Refusal({ status: 401, message, headers: { "www-authenticate": "Bearer" } })
      }
      return json(200, yield* publish(topic, request))
    case "/healthz":
      yield* requireMethod(request, "GET", "HEAD")
      return text(200, "ok\n")
    case "/readyz":
      yield* requireMethod(request, "GET", "HEAD")
      return (yield* server.ready) ? text(200, "ok\n") : text(503, "The server is shutting down, or Redis is away.\n")
    case "/metrics":
      yield* requireMethod(request, "GET", "HEAD")
      return text(200, yield* server.metrics, "text/plain; version=0.0.4")
    default:
      return yield* socketPaths.includes(path)
        ? new Refusal({ status: 426, message: "Use a WebSocket client here, or POST to /publish.", headers: UPGRADE })
        : new Refusal({ status: 404, message: "No such path. Backends POST to /publish, and clients connect to /." })
  }
})

const UPGRADE = { upgrade: "websocket" }

const requireMethod = (request: IncomingMessage, ...methods: ReadonlyArray<string>): Effect.Effect<void, Refusal> =>
  methods.includes(request.method ?? "")
    ? Effect.void
    : Effect.fail(new Refusal({ status: 405, message: `Use ${methods[0]}.`, headers: { allow: methods.join(", ") } }))

// Keys are compared by digest. All digests have the same length, so timing reveals nothing, not even the key's length.
const digest = (key: string): Buffer => createHash("sha256").update(key).digest()

const hasApiKey = (request: IncomingMessage, apiKey: Redacted.Redacted): boolean => {
  const given = /^Bearer +(\S+)$/i.exec(request.headers.authorization ?? "")?.[1]
  return given !== undefined && timingSafeEqual(digest(given), digest(Redacted.value(apiKey)))
}

const json = (status: number, value: unknown, headers?: HttpResponse["headers"]): HttpResponse => ({
  status,
  headers: { ...headers, "content-type": "application/json" },
  body: `${JSON.stringify(value)}\n`
})

const text = (status: number, body: string, type: string = "text/plain"): HttpResponse => ({
  status,
  headers: { "content-type": `${type}; charset=utf-8` },
  body
})
