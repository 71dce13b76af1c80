// The channel of a request whose response is one JSON value. It holds the answer until all the work has ended.
import type * as Clock from "effect/Clock"
import type * as Effect from "effect/Effect"
import { type Channel, errors, type Message, type OnMessages, replyText, SignInCode } from "#rpc"
import { memory, Timer } from "#runtime"
import { randomId, type Settings } from "#socket"
import type { ConnectionOwner, ServedConnection } from "../../accept/transport.ts"
import type { HttpExchange } from "./HttpExchange.ts"
import type { Responder } from "./Responder.ts"

/** The status for each close code, if the connection is closed before any work. With any other code it is 403. */
const STATUSES: Record<number, number | undefined> = { 1001: 503, 1011: 500, 1013: 503, [SignInCode.expired]: 401 }

export class JsonChannel implements Channel<never>, ServedConnection {
  readonly id = randomId()
  readonly exchange: HttpExchange
  readonly queuedBytes = 0
  readonly backedUp = false
  state: "open" | "closing" | "closed" = "open"
  closeCode = 1006
  /** The size of the response, while the client has yet to read it. */
  stuckBytes = 0
  private answer: string | undefined = undefined
  /** The deadline for a client that does not read its response at once. */
  private timer: Timer | undefined = undefined
  private readonly responder: Responder
  private readonly settings: Settings
  private readonly clock: Clock.Clock

  constructor(
    exchange: HttpExchange,
    responder: Responder,
    settings: Settings,
    clock: Clock.Clock,
    owner: ConnectionOwner
  ) {
    this.exchange = exchange
    this.responder = responder
    this.settings = settings
    this.clock = clock
    const onClose = (): void => {
      this.state = "closed"
      this.timer?.clear()
      this.recount(0)
      exchange.onChange?.()
      owner.disconnected()
    }
    if (responder.response.closed) queueMicrotask(onClose)
    else responder.response.on("close", onClose)
  }

  get isMidRead(): boolean {
    return this.exchange.mayOutlastClient
  }

  forEachRead(accept: OnMessages): Effect.Effect<void> {
    return this.exchange.deliver(accept)
  }

  /** One message is read, so at most one is written: the reply to a request or to a batch. */
  write(message: Message): void {
    this.answer = message as string
  }

  // Nothing that broadcasts or waits for room can be opened on this channel.
  offer(): boolean {
    return true
  }
  whenDrained(): void {}
  overflow(): void {}

  complete(): void {
    this.respond(1000, this.answer === undefined ? 204 : 200, this.answer)
  }

  end(code: number, reason: string): void {
    if (this.exchange.mayHaveStarted)
      return this.respond(code, 200, this.answer ?? replyText(null, errors.cutOff(reason)))
    const status = STATUSES[code] ?? 403
    this.respond(code, status, replyText(null, errors.forStatus(status, reason || "The server closed the connection.")))
  }

  destroy(): void {
    this.responder.response.destroy()
  }

  shed(): void {
    this.recount(0)
    this.destroy()
  }

  private recount(bytes: number): void {
    this.stuckBytes = memory.pools.buffers.resize(this.stuckBytes, bytes)
  }

  private respond(closeCode: number, status: number, json: string | undefined): void {
    if (this.state !== "open") return
    const { responder } = this
    const { response } = responder
    const { meter, writeTimeout } = this.settings
    this.state = "closing"
    this.closeCode = closeCode
    this.answer = undefined
    // Middleware, such as a timeout, may have answered in the meantime.
    if (response.headersSent) return
    if (json === undefined) responder.writeHead(status, {})
    else responder.writeJsonHead(status, json)
    response.end(json)
    if (meter !== undefined && json !== undefined) {
      meter.messagesOut++
      meter.bytesOut += Buffer.byteLength(json)
    }
    if (response.writableLength === 0) return
    this.recount(response.writableLength)
    this.timer = new Timer(this.clock, () => this.destroy())
    this.timer.setIn(writeTimeout)
  }
}
