// Chooses between WebSocket and HTTP. A WebSocket that fails to open proves little, because the server may be down. So
// HTTP is chosen only after three steps in one attempt: WebSocket fails, the server answers over HTTP, and WebSocket
// fails again. The third step covers a server that came up between the first two.
import { systemClock, Timer } from "#runtime"
import type { Closed, Listener, Request, Transport } from "../../Transport.ts"
import type { Connection } from "../connection/Connection.ts"
import type { ConnectionHost, TypedSocket } from "../connection/ConnectionHost.ts"
import type { Endpoint } from "./Endpoint.ts"
import { Exchange } from "./Exchange.ts"
import { checkTyped, httpSocket } from "./httpSocket.ts"

/** The share of `connectTimeout` after which a WebSocket that has not opened counts as hanging. */
const HANG_SHARE = 0.3
const MAX_HANG_MILLIS = 10_000

interface Choice {
  readonly webSocket: Transport
  readonly endpoint: Endpoint
  /** The transport that has worked, once one has. */
  chosen: Transport | undefined
}

export const fallingBack = (webSocket: Transport, endpoint: Endpoint): Transport => {
  const choice: Choice = { webSocket, endpoint, chosen: undefined }
  return (request, listener) => choice.chosen?.(request, listener) ?? new Trial(choice, request, listener)
}

/** An attempt to connect while neither transport has worked. It then stands for the socket of the one that does. */
class Trial implements TypedSocket {
  #socket: TypedSocket | undefined = undefined
  #probe: Exchange | undefined = undefined
  #hasHttpAnswered = false
  readonly #hangTimer = new Timer(systemClock, () => this.#onFailure(undefined))
  /** Why the latest WebSocket closed. Undefined while it hangs. */
  #closed: Closed | undefined = undefined
  readonly #choice: Choice
  readonly #request: Request
  readonly #listener: Listener

  constructor(choice: Choice, request: Request, listener: Listener) {
    checkTyped(request)
    this.#choice = choice
    this.#request = request
    this.#listener = listener
    this.#tryWebSocket()
  }

  connectOverHttp(host: ConnectionHost): Connection | undefined {
    return this.#socket?.connectOverHttp?.(host)
  }

  readonly send: TypedSocket["send"] = (data) => this.#socket?.send(data)

  close(code?: number, reason?: string): void {
    this.#stopTrying()
    this.#socket?.close(code, reason)
    this.#socket = undefined
  }

  drop(): void {
    this.#stopTrying()
    const socket = this.#socket
    this.#socket = undefined
    socket?.drop()
  }

  get queuedBytes(): number {
    return this.#socket?.queuedBytes ?? 0
  }

  get native(): unknown {
    return this.#socket?.native
  }

  #tryWebSocket(): void {
    const listener = this.#listener
    let hasOpened = false
    const socket: TypedSocket = this.#choice.webSocket(this.#request, {
      open: (agreed) => {
        if (socket !== this.#socket) return
        hasOpened = true
        this.#stopTrying()
        this.#choice.chosen = this.#choice.webSocket
        listener.open(agreed)
      },
      message: (data) => listener.message(data),
      error: (cause) => listener.error(cause),
      close: (closed) => {
        if (socket !== this.#socket) return
        // A refused sign-in would be refused over HTTP too.
        if (!hasOpened && closed.status !== 401) return this.#onFailure(closed)
        this.#stopTrying()
        listener.close(closed)
      }
    })
    this.#socket = socket
    this.#closed = undefined
    this.#hangTimer.setIn(Math.min(HANG_SHARE * (this.#request.timeoutMillis ?? Infinity), MAX_HANG_MILLIS))
  }

  /** The WebSocket has closed without opening, or it hangs. One that hangs may still open while HTTP is tried. */
  #onFailure(closed: Closed | undefined): void {
    this.#hangTimer.clear()
    this.#closed = closed
    if (this.#hasHttpAnswered) this.#useHttp()
    else if (this.#probe === undefined) this.#tryHttp()
    else if (this.#probe.isOver && closed !== undefined) this.#listener.close(closed)
  }

  #tryHttp(): void {
    const { endpoint } = this.#choice
    // The probe asks for no work, so it claims a version that no route turns away.
    const version = Number.MAX_SAFE_INTEGER
    const target = {
      endpoint,
      url: this.#request.url,
      token: undefined,
      version,
      clock: systemClock,
      timeoutMillis: Infinity
    }
    const probe: Exchange = new Exchange(target, [], {
      onEnd: ({ closed }) => {
        // The probe has no token, so a 401 is an answer too.
        if (probe.isWelcomed || closed.status === 401) {
          this.#hasHttpAnswered = true
          this.drop()
          this.#tryWebSocket()
        } else if (this.#closed !== undefined) this.#listener.close(this.#closed)
      }
    })
    this.#probe = probe
  }

  #useHttp(): void {
    const choice = this.#choice
    this.drop()
    const http: Transport = (request, listener) => httpSocket(choice.endpoint, request, listener)
    choice.chosen ??= http
    this.#socket = http(this.#request, this.#listener)
  }

  #stopTrying(): void {
    this.#hangTimer.clear()
    this.#probe?.abort()
  }
}
