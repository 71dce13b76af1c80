// An HTTP request that its route has not accepted yet.
import type { IncomingMessage } from "node:http"
import { flattenHeaders } from "#protocol"
import { holdsNotification, replyText } from "#rpc"
import { memory } from "#runtime"
import { PendingClient, type PendingRegistry } from "../../accept/PendingClient.ts"
import type { Refusal } from "../../accept/Refusal.ts"
import type { ResponseHeaders } from "./cors.ts"
import { errorOf } from "./refusals.ts"
import type { Responder } from "./Responder.ts"

export class PendingPost extends PendingClient {
  /** The request's body, once all of it has been read. */
  body: string | undefined = undefined
  /** What the memory budget has been told that the body takes. */
  private heldBytes = 0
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

  /** Counts the part of the body that has arrived. Returns false if the memory budget has no room for it. */
  readonly reserve = (bytes: number): boolean => {
    const isAllowed = memory.allows(bytes)
    if (isAllowed) this.recount(bytes)
    else memory.pools.buffers.refusals++
    return isAllowed
  }

  /** Lets go of the response, which a channel now looks after. */
  release(): void {
    this.body = undefined
    this.recount(0)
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
    this.body = undefined
    this.recount(0)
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

  private recount(bytes: number): void {
    this.heldBytes = memory.pools.buffers.resize(this.heldBytes, bytes)
  }

  private readonly onClose = (): void => {
    this.recount(0)
    // A notification asks for no answer, so its sender need not wait for one.
    if (this.isRejected || this.body === undefined || !holdsNotification(this.body)) this.abandon()
  }
}
