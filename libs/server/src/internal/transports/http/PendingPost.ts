// An HTTP request that its route has not accepted yet.
import type { IncomingMessage } from "node:http"
import { flattenHeaders } from "#protocol"
import { holdsNotification, replyText } from "#rpc"
import { PendingClient, type PendingRegistry } from "../../accept/PendingClient.ts"
import type { Refusal } from "../../accept/Refusal.ts"
import type { ResponseHeaders } from "./cors.ts"
import { errorOf } from "./refusals.ts"
import type { Responder } from "./Responder.ts"

export class PendingPost extends PendingClient {
  /** The request's body, once all of it has been read. */
  body: string | undefined = undefined
  private readonly message: IncomingMessage
  private readonly responder: Responder
  private readonly lingerMillis: number

  constructor(registry: PendingRegistry, message: IncomingMessage, responder: Responder) {
    super(registry)
    this.message = message
    this.responder = responder
    this.lingerMillis = registry.policy.handshakeMillis
    responder.response.on("close", this.onClose)
  }

  /** Lets go of the response, which a channel now looks after. */
  release(): void {
    this.body = undefined
    this.responder.response.off("close", this.onClose)
  }

  readonly destroy = (): void => {
    this.responder.response.destroy()
    this.abandon()
  }

  protected override get awaitsClient(): boolean {
    return !this.message.complete
  }

  protected sendRefusal(refusal: Refusal): void {
    const { message, responder } = this
    const { response } = responder
    const { status, statusText } = refusal.response
    // The headers may be a hook's. This throws on a bad one before anything is written.
    flattenHeaders(refusal.response.headers)
    // Middleware, such as a timeout, may have answered in the meantime.
    if (response.destroyed || response.headersSent) return this.unregister()
    const headers: ResponseHeaders = {}
    for (const [name, value] of Object.entries(refusal.response.headers)) headers[name.toLowerCase()] = value
    if (message.complete) delete headers.connection
    else headers.connection = "close"
    const json = replyText(null, errorOf(refusal))
    responder.writeJsonHead(status, json, headers, statusText)
    this.timer.setIn(this.lingerMillis)
    if (message.complete) return void response.end(json)
    // The client is still sending. Closing now would reset the connection, which can discard the refusal before the
    // client reads it. So the refusal is sent whole, and the response ends once the rest has been read and dropped.
    response.cork()
    response.write(json)
    response.uncork()
    message.on("end", () => response.end()).resume()
  }

  protected describe({ response, why, httpAdvice = "" }: Refusal): string {
    return `Refused a request with HTTP ${response.status}: ${why}${httpAdvice}`
  }

  private readonly onClose = (): void => {
    // A notification asks for no answer, so its sender need not wait for one.
    if (this.isRejected || this.body === undefined || !holdsNotification(this.body)) this.abandon()
  }
}
