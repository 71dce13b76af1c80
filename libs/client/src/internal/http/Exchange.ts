// One POST and its response. The POST is a batch that a hello leads, and the response an event stream, even for a
// single call. The server thus answers at once and keeps up a heartbeat, so a slow call can be told from a dead link.
import { type Failure, FromServer, OverHttp } from "#rpc"
import { Timer, type TimerClock } from "#runtime"
import type { Closed } from "../../Transport.ts"
import type { Request } from "../connection/Connection.ts"
import { OUTDATED } from "../connection/ConnectionHost.ts"
import { lost } from "../connection/Reconnector.ts"
import { Watchdog } from "../connection/Watchdog.ts"
import { type Endpoint, NotSent } from "./Endpoint.ts"
import { EventParser } from "./EventParser.ts"

export interface Welcome {
  readonly connection: string
  readonly expiresInMillis?: number | null
  readonly leaseMillis?: number | null
}

/** Why an exchange ended, other than by `abort`. */
export interface Ending {
  /** What that means for the requests that are unanswered. */
  readonly failure: Failure
  /** What to report if the connection is given up because of it. */
  readonly closed: Closed
}

/** Where to send, and as whom. */
export interface Target {
  readonly endpoint: Endpoint
  readonly url: string
  readonly token: string | undefined
  readonly version: number | undefined
  readonly clock: TimerClock
  /** The deadline of the welcome. */
  readonly timeoutMillis: number
  readonly hello?: OverHttp.Hello
}

export interface ExchangeListener extends Partial<Pick<FromServer.Listener, "topicListener" | "onNotification">> {
  /** The server has accepted the POST, and is starting its requests. */
  onWelcome?(welcome: Welcome): void
  /** Follows each message, unless the exchange was aborted meanwhile. */
  afterMessage?(): void
  onEnd(ending: Ending): void
}

const ending = (kind: "never started" | "outcome unknown", closed: Closed): Ending => ({
  failure: { kind, message: closed.reason, isCutOff: true },
  closed
})

const cutOff = (reason: string): Ending => ending("outcome unknown", lost(reason))

/** `said` is the JSON-RPC error in the response's body. A response without one comes from a proxy or another server. */
const endingOf = (status: number, said: Failure | undefined): Ending => {
  const hint = status === 404 || status === 405 ? " Check the URL, and that the route has http: true." : ""
  const closed = { ...lost(`The server answered HTTP ${status}. ${said?.message ?? ""}`.trim() + hint), status }
  if (status === 413) {
    return {
      failure: { kind: "refused", reason: "over limit", limit: "maxMessageBytes", message: closed.reason },
      closed
    }
  }
  // A proxy may give any 5xx after it has passed the request on. A browser shows a redirect as status 0.
  const isRefusal = status === 0 || (status >= 300 && status < 500) || (status >= 500 && said !== undefined)
  if (isRefusal) return { failure: { ...said, kind: "never started", message: closed.reason }, closed }
  return said !== undefined && status === 200 ? { failure: said, closed } : ending("outcome unknown", closed)
}

export class Exchange implements FromServer.Listener {
  isWelcomed = false
  isOver = false
  /** The requests that have had no reply, by id. */
  readonly unanswered: Map<unknown, Request>
  readonly #listener: ExchangeListener
  readonly #clock: TimerClock
  readonly #controller = new AbortController()
  readonly #deadline: Timer
  #watchdog: Watchdog | undefined = undefined
  #beatMillis = Infinity
  #paused: Promise<void> | undefined = undefined
  #resume: () => void = () => {}

  /** Sends the POST. No callback is called before the constructor has returned. */
  constructor(target: Target, requests: ReadonlyArray<Request>, listener: ExchangeListener) {
    this.unanswered = new Map(requests.map((request, index) => [index + 1, request]))
    this.#listener = listener
    this.#clock = target.clock
    this.#deadline = new Timer(target.clock, () =>
      this.#end(cutOff("The server did not answer within connectTimeout."))
    )
    this.#deadline.setIn(target.timeoutMillis)
    void this.#run(
      target,
      OverHttp.batch(
        requests.map(({ body }) => body),
        { ...target.hello, version: target.version }
      )
    )
  }

  /** Reads no further message until `resume`. The network then makes the server wait. */
  pause(): void {
    this.#paused ??= new Promise((resolve) => (this.#resume = resolve))
    this.#watchdog?.stop()
  }

  resume(): void {
    if (this.#paused === undefined) return
    this.#paused = undefined
    this.#resume()
    if (!this.isOver) this.#watch()
  }

  /** Ends it without telling the listener. The server cancels whatever is still running for it. */
  abort(): void {
    this.isOver = true
    this.#deadline.clear()
    this.#watchdog?.stop()
    this.#controller.abort()
    this.resume()
  }

  // `FromServer.read` calls these.

  onReply(id: unknown, result: unknown, failure: Failure | undefined): void {
    if (id === OverHttp.HELLO_ID) return this.#onHello(result, failure)
    // An error without an id refuses the whole batch.
    if (id === null && failure !== undefined) return this.#end({ failure, closed: lost(failure.message) })
    const request = this.unanswered.get(id)
    this.unanswered.delete(id)
    request?.onReply(result, failure)
  }

  onItem(id: unknown, value: unknown): void {
    this.unanswered.get(id)?.onItem?.(value)
  }

  topicListener(topic: string, key: string): FromServer.TopicListener | undefined {
    return this.#listener.topicListener?.(topic, key)
  }

  onNotification(method: string, params: Record<string, unknown>): void {
    const close = OverHttp.readClose(method, params)
    if (close === undefined) this.#listener.onNotification?.(method, params)
    // No request starts before the welcome.
    else this.#end(ending(this.isWelcomed ? "outcome unknown" : "never started", { ...close, clean: true }))
  }

  #onHello(result: unknown, failure: Failure | undefined): void {
    if (failure?.reason === "not signed in") return this.#end(endingOf(401, failure))
    if (failure?.minVersion) return this.#end(ending("never started", { ...lost(failure.message), code: OUTDATED }))
    // What turns the hello away, such as a rate limit, turns away the rest of its batch too.
    if (failure !== undefined) return this.#end({ failure, closed: lost(failure.message) })
    const welcome = FromServer.welcome.decode(result)
    if (welcome._tag === "Failure") return this.#end(cutOff("The server's welcome is not weft's."))
    this.isWelcomed = true
    this.#deadline.clear()
    this.#beatMillis = welcome.success.beatMillis || Infinity
    this.#watch()
    this.#listener.onWelcome?.(welcome.success)
  }

  #watch(): void {
    this.#watchdog?.stop()
    // A response cannot be probed, so the watchdog only gives the next beat more time.
    const onDead = (): void => this.#end(cutOff("The server went silent."))
    this.#watchdog = new Watchdog(this.#clock, this.#beatMillis, () => {}, onDead)
  }

  async #run({ endpoint, url, token }: Target, body: string): Promise<void> {
    let end: Ending
    try {
      const response = await endpoint.post(url, token, body, this.#controller.signal)
      if (response.ok && response.headers.get("content-type")?.startsWith("text/event-stream")) {
        await this.#read(response.body!.getReader())
        end = cutOff("The response ended.")
      } else end = endingOf(response.status, OverHttp.readRefusal(await response.text().catch(() => "")))
    } catch (error) {
      end =
        error instanceof NotSent
          ? ending("never started", lost(error.message))
          : cutOff("An HTTP request failed. Check the network, the URL, and the server's origins option.")
    }
    this.#end(end)
  }

  async #read(reader: ReadableStreamDefaultReader<Uint8Array>): Promise<void> {
    const parser = new EventParser()
    for (let read; !this.isOver && !(read = await reader.read()).done;) {
      this.#watchdog?.onMessage()
      for (const message of parser.push(read.value)) {
        if (!this.isOver) FromServer.read(message, this)
        if (!this.isOver) this.#listener.afterMessage?.()
        while (this.#paused !== undefined) await this.#paused
      }
    }
  }

  #end(end: Ending): void {
    if (this.isOver) return
    this.abort()
    this.#listener.onEnd(end)
  }
}
