// Keeps one socket open: attempts, their deadline, backoff and status. It knows nothing of what the socket carries.
import { type Backoff, backoffMillis, checkLimit, checkMillis, Timer } from "#runtime"
import type { ClientStopped } from "../../errors.ts"
import type { ReconnectOptions } from "../../options.ts"
import type { Status, Watchable } from "../../Status.ts"
import * as Transport from "../../Transport.ts"
import { Listeners } from "./Listeners.ts"
import { resolveUrl } from "./resolveUrl.ts"
import type { Environment } from "../Environment.ts"

export interface SocketHandler extends Transport.Listener {
  /** Runs before each attempt, under its deadline. */
  prepare?(): Promise<unknown> | undefined
  /** The browser says that the network changed under an open socket. */
  networkChanged?(): void
  stopped?(reason: ClientStopped["reason"], message: string): void
}

export const lost = (reason: string): Transport.Closed => ({ code: 1006, reason, clean: false })

// A browser tells a page nothing about a failed attempt.
const UNEXPLAINED = "Check the URL, and the server's log: a page of another origin needs the server's origins option."

export class Reconnector {
  status: Status = { _tag: "Stopped", reason: "closed", message: "It has not been opened." }
  /** How the last connection or attempt ended, until there is a new connection. */
  whyOffline: string | undefined = undefined
  socket: Transport.Socket | undefined = undefined
  /** That of the latest attempt. */
  url: string | undefined = undefined
  private readonly options: ReconnectOptions
  private readonly request: Omit<Transport.Request, "url">
  private readonly handler: SocketHandler
  private readonly random: () => number
  private readonly timer: Timer
  private readonly backoff: Backoff
  private readonly connectMillis: number
  private readonly stableMillis: number
  private readonly maxAttempts: number
  private readonly watchers = new Listeners<Status>()
  /** Rises whenever a socket is given up, so that whatever it still says is ignored. */
  private generation = 0
  private attempt = 0
  private connectedAt = Infinity

  constructor(
    options: ReconnectOptions,
    request: Omit<Transport.Request, "url">,
    handler: SocketHandler,
    env: Environment
  ) {
    this.options = options
    this.request = request
    this.handler = handler
    this.random = env.random
    const minMillis = checkMillis("minDelay", options.minDelay ?? 250)
    // Every delay is fully random, even the first, so that clients that were cut off together do not return together.
    this.backoff = { minMillis, maxMillis: checkMillis("maxDelay", options.maxDelay ?? 20_000), jitter: 1 }
    this.connectMillis = checkMillis("connectTimeout", options.connectTimeout ?? 10_000)
    this.stableMillis = checkMillis("stableAfter", options.stableAfter ?? 10_000)
    this.maxAttempts = checkLimit("maxAttempts", options.maxAttempts ?? Infinity)
    if (typeof options.url !== "function") resolveUrl(options.url)
    this.timer = new Timer(env.clock, () =>
      this.status._tag === "Waiting"
        ? this.startAttempt()
        : this.drop(lost("The attempt took longer than connectTimeout."))
    )
  }

  readonly watchable: Watchable<Status> = {
    get: () => this.status,
    subscribe: (listener) => {
      // A listener may change the status, and those behind it must not then hear the older one last.
      const remove = this.watchers.add((status) => status === this.status && listener(status))
      try {
        listener(this.status)
      } catch (error) {
        remove()
        throw error
      }
      return remove
    }
  }

  /** Connects now, giving up the present socket if there is one. */
  reconnect(): void {
    this.attempt = 0
    // Closed and not dropped, so that what was sent still leaves.
    this.socket?.close(1000)
    const generation = this.release(lost("Reconnecting was asked for."), false)
    if (generation !== this.generation) return
    this.listenToNetwork("addEventListener")
    this.startAttempt()
  }

  /** The attempt has succeeded. */
  markConnected(): void {
    this.timer.clear()
    this.connectedAt = this.timer.now()
    this.setStatus({ _tag: "Connected" })
  }

  /** Gives up the socket, and tries again after a delay. */
  drop(cause: Transport.Closed): void {
    this.retry(cause, true)
  }

  /** With `closing`, the handler still hears how the socket's closing handshake ends. */
  stop(
    reason: ClientStopped["reason"],
    message: string,
    closing?: { code?: number | undefined; reason?: string | undefined }
  ): void {
    // With no socket left to hear from, this calls off an attempt or a `reconnect` that is under way.
    if (this.socket === undefined) this.generation++
    if (this.status._tag === "Stopped") return
    this.socket?.close(closing === undefined ? 1000 : closing.code, closing?.reason)
    if (closing === undefined) {
      this.generation++
      this.socket = undefined
    }
    this.timer.clear()
    this.listenToNetwork("removeEventListener")
    const status = { _tag: "Stopped", reason, message } as const
    this.status = status
    this.handler.stopped?.(reason, message)
    if (this.status === status) this.watchers.emit(status)
  }

  private startAttempt(): void {
    const { generation } = this
    this.timer.setIn(this.connectMillis)
    this.setStatus({ _tag: "Connecting", attempt: ++this.attempt })
    if (generation !== this.generation) return
    const { url } = this.options
    const prepared = this.handler.prepare?.()
    if (prepared === undefined && typeof url !== "function") return this.open(url)
    const resolved = Promise.resolve(prepared).then(() => (typeof url === "function" ? url() : url))
    void resolved.then(
      (url) => generation === this.generation && this.open(url),
      (cause: unknown) => {
        if (generation !== this.generation) return
        this.handler.error(cause)
        if (generation === this.generation) this.drop(lost("Fetching the URL or the token failed."))
      }
    )
  }

  private open(url: string | URL): void {
    const { generation, handler } = this
    const isCurrent = (): boolean => generation === this.generation
    try {
      this.url = resolveUrl(url)
      this.socket = (this.options.transport ?? Transport.webSocket)(
        { ...this.request, url: this.url },
        {
          open: (agreed) => isCurrent() && this.status._tag !== "Stopped" && handler.open(agreed),
          message: (data) => isCurrent() && handler.message(data),
          error: (cause) => isCurrent() && handler.error(cause),
          close: (closed) => isCurrent() && this.retry(closed, false)
        }
      )
    } catch (cause) {
      handler.error(cause)
      if (isCurrent()) this.stop("gave up", cause instanceof Error ? cause.message : String(cause))
    }
  }

  /** Returns the generation that follows, which the handler's reaction may have changed again. */
  private release(cause: Transport.Closed, dropSocket: boolean): number {
    const { socket } = this
    const generation = ++this.generation
    this.socket = undefined
    this.connectedAt = Infinity
    if (dropSocket) socket?.drop()
    if (socket !== undefined) this.handler.close(cause)
    return generation
  }

  private retry(cause: Transport.Closed, dropSocket: boolean): void {
    const lasted = this.timer.now() - this.connectedAt >= this.stableMillis
    if (this.release(cause, dropSocket) !== this.generation || this.status._tag === "Stopped") return
    if (lasted) this.attempt = 0
    if (this.attempt >= this.maxAttempts) {
      return this.stop("gave up", `Gave up after ${this.attempt} attempts (maxAttempts). ${cause.reason}`.trim())
    }
    const delayMillis = backoffMillis(this.backoff, Math.max(0, this.attempt - 1), this.random)
    this.timer.setIn(delayMillis)
    this.setStatus({ _tag: "Waiting", attempt: this.attempt + 1, delayMillis, cause })
  }

  private setStatus(status: Status): void {
    if (status._tag === "Connected") this.whyOffline = undefined
    else if (status._tag === "Waiting") {
      const { code, reason } = status.cause
      this.whyOffline = reason || (this.status._tag === "Connected" ? `It was closed with code ${code}.` : UNEXPLAINED)
    }
    this.status = status
    this.watchers.emit(status)
  }

  private readonly onNetwork = (event: { readonly type: string }): void => {
    if (this.status._tag === "Connected") this.handler.networkChanged?.()
    else if (event.type === "online") this.reconnect()
  }

  private listenToNetwork(method: "addEventListener" | "removeEventListener"): void {
    const target = globalThis as Partial<Record<typeof method, (type: string, listener: typeof this.onNetwork) => void>>
    for (const type of ["online", "offline"]) target[method]?.(type, this.onNetwork)
  }
}
