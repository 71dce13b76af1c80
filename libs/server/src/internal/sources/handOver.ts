// Implements `server.request`, by which the user's own HTTP framework hands over a request, after its middleware.
import type { IncomingMessage, ServerResponse } from "node:http"
import { reply } from "../accept/operations.ts"
import type { HttpTransport } from "../transports/http/HttpTransport.ts"

export const handOver = (posts: HttpTransport, message: IncomingMessage, response: ServerResponse): void => {
  // Express and its kin leave what they have read in `body`, and cut the path that a handler is mounted at from `url`.
  const { body, originalUrl: target = message.url } = message as { body?: unknown; originalUrl?: string }
  const match = posts.find(message, target)
  if (match === undefined) reply(response, 404, "No route with http: true answers this request.\n")
  else posts.serve(match, message, response, { body, target })
}
