// The channel of a request whose response is a stream of server-sent events (HTML §9.2), one message in each.
//
// An event stream is a framed byte stream that only sends. So the queue, the limits on slow readers and the close
// notice are those of `FramedChannel`.
import type { ServerResponse } from "node:http"
import { Duplex } from "node:stream"
import type * as Effect from "effect/Effect"
import { Framing } from "weft/framing"
import { FramedChannel, type FramedChannelOptions } from "#framing"
import { NodeSocket } from "#io"
import { type OnMessages, writeCloseNotice } from "#rpc"
import { Timer } from "#runtime"
import { randomId, type Settings } from "#socket"
import type { ConnectionOwner } from "../../accept/transport.ts"
import type { HttpExchange } from "./HttpExchange.ts"
import type { Responder } from "./Responder.ts"

/** The empty message is sent as a comment, which readers of event streams skip. */
const COMMENT = ""

// In JSON a line break can only be white space, and in an event it would end the data.
const toEvent = (json: string): string => (json === COMMENT ? ":\n\n" : `data: ${json.replace(/[\r\n]/g, " ")}\n\n`)

/** Only `frame` is used, because nothing is read. */
export const eventFraming: Framing.Framing<string> = { ...Framing.lines(), frame: (json) => Buffer.from(toEvent(json)) }

// Without the last two, nginx would buffer the events, and compressing proxies would hold them back.
const HEADERS = {
  "content-type": "text/event-stream",
  "x-accel-buffering": "no",
  "cache-control": "no-store, no-transform"
}

export interface EventStreamOptions extends FramedChannelOptions {
  readonly settings: Settings
}

export class EventStreamChannel extends FramedChannel {
  readonly exchange: HttpExchange
  private isQuiet = true
  /** Keeps proxies from closing a quiet stream, and makes the system notice a client that has vanished. */
  private readonly keepAlive: Timer

  constructor(exchange: HttpExchange, responder: Responder, options: EventStreamOptions, owner: ConnectionOwner) {
    super(new NodeSocket(toDuplex(responder.response)), options)
    this.id = randomId()
    this.exchange = exchange
    const halfInterval = options.settings.pingInterval / 2
    this.keepAlive = new Timer(options.clock, () => {
      if (this.isQuiet && this.queuedBytes === 0) this.write(COMMENT)
      this.isQuiet = true
      this.keepAlive.setIn(halfInterval)
    })
    this.keepAlive.setIn(halfInterval)
    const { socket } = responder.response
    this.onClosed = () => {
      this.keepAlive.clear()
      // The head promised to keep the socket alive, and an HTTP server that is closing would wait for it.
      if (this.closeCode === 1001) socket?.end()
      owner.disconnected()
    }
    // The owner of the HTTP server may have set an idle timeout that suits ordinary responses.
    socket?.setTimeout(0)
    responder.writeHead(200, HEADERS)
    responder.response.flushHeaders()
  }

  get isMidRead(): boolean {
    return this.exchange.mayOutlastClient
  }

  override forEachRead(accept: OnMessages): Effect.Effect<void> {
    return this.exchange.deliver(accept)
  }

  complete(): void {
    super.end(1000, "")
  }

  /** A stream that just ends has finished its work, so even a close with code 1000 needs a notice. */
  override end(code: number, reason: string): void {
    if (code === 1000) this.write(writeCloseNotice({ code, reason }))
    super.end(code, reason)
  }

  override onSent(bytes: number): void {
    this.isQuiet = false
    super.onSent(bytes)
  }

  // A subscription or a watch never ends without a message, so this is called after each has. It is also called when
  // the channel has closed.
  override onFlushed(): void {
    super.onFlushed()
    this.exchange.onChange?.()
  }
}

/** Returns a stream that writes to the response and never has anything to read. */
const toDuplex = (response: ServerResponse): Duplex => {
  const stream = new Duplex({
    read: () => {},
    write: (bytes, _, done) => void response.write(bytes, done),
    final: (done) => void response.end(done),
    destroy: (error, done) => {
      // After a whole response, the socket may be carrying the client's next request.
      if (!response.writableFinished) response.destroy()
      done(error)
    }
  })
  if (response.closed) stream.destroy()
  else response.on("close", () => stream.destroy())
  return stream
}
