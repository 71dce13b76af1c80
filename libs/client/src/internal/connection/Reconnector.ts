// Keeps one socket open. It makes connection attempts, gives each a deadline, backs off between them, and reports the
// status. It knows nothing about the messages, so the typed client and the raw socket both use it.
import { type Backoff, backoffMillis, checkLimit, checkMillis, Timer } from "#runtime"
import type { ClientStopped } from "../../errors.ts"
import type { ReconnectOptions } from "../../options.ts"
import type { Status, Watchable } from "../../Status.ts"
import * as Transport from "../../Transport.ts"
import { Listeners } from "./Listeners.ts"
import { resolveUrl } from "./resolveUrl.ts"
import type { Environment } from "../Environment.ts"

/** Receives the events of each socket in turn. It must call `markConnected` once it considers a socket ready. */
export interface SocketHandler extends Transport.Listener {
  /** Runs before each attempt, and counts towards its deadline. The attempt waits for a returned promise. */
  prepare?(): Promise<unknown> | undefined
  /** The browser has reported a change of network while a socket is open, so the socket may be dead. */
  networkChanged?(): void
  /** No more attempts will be made, unless `reconnect` is called. */
  stopped?(reason: ClientStopped["reason"], message: string): void
}

/** Describes a connection that ended without a close frame. */
export const lost = (reason: string): Transport.Closed => ({ code: 1006, reason, clean: false })

// The explanation for a failed attempt that has none of its own. Browsers never tell a page why an attempt failed.
const UNEXPLAINED = "Check the URL, and the server's log: a page of another origin needs the server's origins option."

export class Reconnector {
  status: Status = { _tag: "Stopped", reason: "closed", message: "It has not been opened." }
  /** Why the last connection or attempt ended. Undefined while connected. */
  whyOffline: string | undefined = undefined
  socket: Transport.Socket | undefined = undefined
  /** The URL of the latest attempt. */
  url: string | undefined = undefined
  readonly #options: ReconnectOptions
  readonly #request: Omit<Transport.Request, "url">
  readonly #handler: SocketHandler
  readonly #random: () => number
  /** Fires at the end of the delay while `Waiting`, and at the attempt's deadline while `Connecting`. */
  readonly #timer: Timer
  readonly #backoff: Backoff
  readonly #connectMillis: number
  readonly #stableMillis: number
  readonly #maxAttempts: number
  readonly #watchers = new Listeners<Status>()
  /**
   * Rises whenever a socket or attempt is abandoned, so that its late events can be ignored. The handler and status
   * listeners may call `stop` or `reconnect`, so this is also compared after each call to them.
   */
  #generation = 0
  #attempt = 0
  #connectedAt = Infinity

  /** No attempt is made until `reconnect` is called. `CoreOptions` describes `lazy`. */
  constructor(
    options: ReconnectOptions,
    request: Omit<Transport.Request, "url">,
    handler: SocketHandler,
    env: Environment,
    lazy = false
  ) {
    this.#options = options
    this.#request = request
    this.#handler = handler
    this.#random = env.random
    const minMillis = checkMillis("minDelay", options.minDelay ?? 250)
    // Every delay is fully random, even the first, so that clients that were cut off together do not return together.
    this.#backoff = { minMillis, maxMillis: checkMillis("maxDelay", options.maxDelay ?? 20_000), jitter: 1 }
    this.#connectMillis = checkMillis("connectTimeout", options.connectTimeout ?? 10_000)
    this.#stableMillis = checkMillis("stableAfter", options.stableAfter ?? 10_000)
    this.#maxAttempts = checkLimit("maxAttempts", options.maxAttempts ?? Infinity)
    if (lazy) this.status = { _tag: "Connecting", attempt: 1 }
    else if (typeof options.url !== "function") resolveUrl(options.url)
    this.#timer = new Timer(env.clock, () =>
      this.status._tag === "Waiting"
        ? this.#startAttempt()
        : this.drop(lost("The attempt took longer than connectTimeout."))
    )
  }

  readonly watchable: Watchable<Status> = {
    get: () => this.status,
    subscribe: (listener) => {
      // A listener may itself change the status. The listeners after it must then skip the outdated one.
      const remove = this.#watchers.add((status) => status === this.status && listener(status))
      try {
        listener(this.status)
      } catch (error) {
        remove()
        throw error
      }
      return remove
    }
  }

  /** Connects now, replacing the current socket if there is one. */
  reconnect(): void {
    this.#attempt = 0
    // The socket is closed rather than dropped, so that messages that were already sent still go out.
    this.socket?.close(1000)
    const generation = this.#release(lost("Reconnecting was asked for."), false)
    if (generation !== this.#generation) return
    this.#listenToNetwork("addEventListener")
    this.#startAttempt()
  }

  /** Marks the current attempt as successful. */
  markConnected(transport?: "http"): void {
    this.#timer.clear()
    this.#connectedAt = this.#timer.now()
    this.#setStatus(transport ? { _tag: "Connected", transport } : { _tag: "Connected" })
  }

  /** Abandons the socket, and tries again after a delay. */
  drop(cause: Transport.Closed): void {
    this.#retry(cause, true)
  }

  /**
   * Closes the socket and makes no more attempts. If `closing` is given, its code and reason are sent, and the handler
   * still receives the socket's `close` event.
   */
  stop(
    reason: ClientStopped["reason"],
    message: string,
    closing?: { code?: number | undefined; reason?: string | undefined }
  ): void {
    // If there is no socket, this cancels any attempt or `reconnect` that is under way.
    if (this.socket === undefined) this.#generation++
    if (this.status._tag === "Stopped") return
    this.socket?.close(closing === undefined ? 1000 : closing.code, closing?.reason)
    if (closing === undefined) {
      this.#generation++
      this.socket = undefined
    }
    this.#timer.clear()
    this.#listenToNetwork("removeEventListener")
    const status = { _tag: "Stopped", reason, message } as const
    this.status = status
    this.#handler.stopped?.(reason, message)
    if (this.status === status) this.#watchers.emit(status)
  }

  #startAttempt(): void {
    const generation = this.#generation
    this.#timer.setIn(this.#connectMillis)
    this.#setStatus({ _tag: "Connecting", attempt: ++this.#attempt })
    if (generation !== this.#generation) return
    const { url } = this.#options
    const prepared = this.#handler.prepare?.()
    if (prepared === undefined && typeof url !== "function") return this.#open(url)
    const resolved = Promise.resolve(prepared).then(() => (typeof url === "function" ? url() : url))
    void resolved.then(
      (url) => generation === this.#generation && this.#open(url),
      (cause: unknown) => {
        if (generation !== this.#generation) return
        this.#handler.error(cause)
        if (generation === this.#generation) this.drop(lost("Fetching the URL or the token failed."))
      }
    )
  }

  #open(url: string | URL): void {
    const generation = this.#generation
    const handler = this.#handler
    const isCurrent = (): boolean => generation === this.#generation
    try {
      this.url = resolveUrl(url)
      this.socket = (this.#options.transport ?? Transport.webSocket)(
        { ...this.#request, url: this.url, timeoutMillis: this.#connectMillis },
        {
          open: (agreed) => isCurrent() && this.status._tag !== "Stopped" && handler.open(agreed),
          message: (data) => isCurrent() && handler.message(data),
          error: (cause) => isCurrent() && handler.error(cause),
          close: (closed) => isCurrent() && this.#retry(closed, false)
        }
      )
    } catch (cause) {
      handler.error(cause)
      if (isCurrent()) this.stop("gave up", cause instanceof Error ? cause.message : String(cause))
    }
  }

  /**
   * Forgets the socket and tells the handler that it has closed. Returns the new generation. If `this.#generation`
   * differs from it, the handler has stopped or reconnected meanwhile.
   */
  #release(cause: Transport.Closed, dropSocket: boolean): number {
    const { socket } = this
    const generation = ++this.#generation
    this.socket = undefined
    this.#connectedAt = Infinity
    if (dropSocket) socket?.drop()
    if (socket !== undefined) this.#handler.close(cause)
    return generation
  }

  /** Ends the current socket or attempt, and schedules the next attempt unless `maxAttempts` has been reached. */
  #retry(cause: Transport.Closed, dropSocket: boolean): void {
    const lasted = this.#timer.now() - this.#connectedAt >= this.#stableMillis
    if (this.#release(cause, dropSocket) !== this.#generation || this.status._tag === "Stopped") return
    if (lasted) this.#attempt = 0
    if (this.#attempt >= this.#maxAttempts) {
      return this.stop("gave up", `Gave up after ${this.#attempt} attempts (maxAttempts). ${cause.reason}`.trim())
    }
    const delayMillis = backoffMillis(this.#backoff, Math.max(0, this.#attempt - 1), this.#random)
    this.#timer.setIn(delayMillis)
    this.#setStatus({ _tag: "Waiting", attempt: this.#attempt + 1, delayMillis, cause })
  }

  #setStatus(status: Status): void {
    if (status._tag === "Connected") this.whyOffline = undefined
    else if (status._tag === "Waiting") {
      const { code, reason } = status.cause
      this.whyOffline = reason || (this.status._tag === "Connected" ? `It was closed with code ${code}.` : UNEXPLAINED)
    }
    this.status = status
    this.#watchers.emit(status)
  }

  readonly #onNetwork = (event: { readonly type: string }): void => {
    if (this.status._tag === "Connected") this.#handler.networkChanged?.()
    else if (event.type === "online") this.reconnect()
  }

  /** Starts or stops listening to the browser's `online` and `offline` events. It does nothing outside a browser. */
  #listenToNetwork(method: "addEventListener" | "removeEventListener"): void {
    const target = globalThis as Partial<
      Record<typeof method, (type: string, listener: (event: Event) => void) => void>
    >
    for (const type of ["online", "offline"]) target[method]?.(type, this.#onNetwork)
  }
}
