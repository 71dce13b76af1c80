// Carries a typed client's requests over HTTP, and gives the session what a socket would: requests start in order, and
// a message's patches come before its reply. Subscriptions and watches go to the `EventStream`, and each other request
// is a `Post`.
//
// No socket stands behind this connection, so it counts as working until a request fails. Then a hello tests the
// server. If that fails too, the connection ends, and the session reconnects as it would after losing a socket.
import { type Failure, OverHttp, SignInCode } from "#rpc"
import { Timer } from "#runtime"
import type { Closed } from "../../Transport.ts"
import type { CallRequest, Connection, Request } from "../connection/Connection.ts"
import { type ConnectionHost, OUTDATED } from "../connection/ConnectionHost.ts"
import { lost } from "../connection/Reconnector.ts"
import { EventStream, type StreamOwner } from "./EventStream.ts"
import { type Ending, Exchange, type Target, type Welcome } from "./Exchange.ts"
import { Post } from "./Post.ts"

/** The most POSTs in flight. It is what a server allows one socket by default. */
const MAX_POSTS = 256
/** How long the calls in flight may take to finish, once the event stream is lost. */
const DRAIN_MILLIS = 1000

/** The reply to the session's hello. Without a heartbeat or an expiry, the session sets no timer. */
const LOCAL_WELCOME = { connection: "", beatMillis: null }

export class HttpConnection implements Connection, StreamOwner {
  readonly busyActors = new Set<string>()
  /** Nothing is sent while it is `checking` the token or the server, or `draining` before it ends. */
  #phase: "new" | "ready" | "checking" | "draining" | "closed" = "new"
  #lastId = 0
  readonly #posts = new Map<number, Post>()
  readonly #events: EventStream
  #hello: Exchange | undefined = undefined
  /** The date after which a token is replaced before the next request. No timer is set, so that a script can exit. */
  #renewal: { readonly token: string | undefined; readonly date: number } | undefined = undefined
  /** Ends the connection with `cause`, if checking or draining takes too long. */
  readonly #deadline: Timer
  #cause = lost("")
  readonly #place: Pick<Target, "endpoint" | "url" | "timeoutMillis">
  readonly #host: ConnectionHost
  readonly #onClose: (closed: Closed) => void

  /** `onClose` must call `close`. */
  constructor(
    place: Pick<Target, "endpoint" | "url" | "timeoutMillis">,
    host: ConnectionHost,
    onClose: (closed: Closed) => void
  ) {
    this.#place = place
    this.#host = host
    this.#onClose = onClose
    this.#events = new EventStream(host, this)
    this.#deadline = new Timer(host.env.clock, () => onClose(this.#cause))
  }

  // The session calls these. `Connection` describes each.

  hasRoom(_bytes: number, call?: CallRequest): boolean {
    if (this.#phase !== "ready") return false
    if (this.#place.endpoint.isInDoubt || this.#date >= (this.#renewal?.date ?? Infinity)) {
      this.#check()
      return false
    }
    // With `waitForCalls: false`, calls keep their order in one queue, and all other requests in another.
    const sharesQueue = (isCall = false): boolean => this.#host.waitForCalls || isCall === (call?.isCall ?? false)
    if (call !== undefined && this.#posts.size >= MAX_POSTS) return false
    if (call !== undefined && sharesQueue() && this.#events.isStarting) return false
    for (const { request, hasArrived } of this.#posts.values()) {
      // POSTs can overtake each other. Only two that would run side by side anyway may be on their way together.
      const mustWait = !request.isConcurrent || (!hasArrived && call?.isConcurrent !== true)
      if (mustWait && sharesQueue(request.isCall)) return false
    }
    return true
  }

  send(request: Request | CallRequest): number {
    const id = ++this.#lastId
    if ("isConcurrent" in request) this.#post(id, request)
    else {
      const what = OverHttp.readStateRequest(request.body)
      const onReply: Request["onReply"] = (result, failure) =>
        this.#phase !== "closed" && request.onReply(result, failure)
      if (what.kind === "hello") this.#signIn(onReply)
      else this.#events.send(what, { body: request.body, onReply })
    }
    return id
  }

  cancel(id: number): void {
    const post = this.#posts.get(id)
    // A subscribe or a watch is cancelled only when it is long overdue, and cannot be taken out of its batch.
    if (post === undefined) return this.lose(lost("The server took too long over a subscribe or a watch."))
    post.abort()
    this.#forget(id)
    queueMicrotask(() => this.afterMessage())
  }

  giveUp(id: number): string | undefined {
    const ref = this.#posts.get(id)?.connectionId
    this.cancel(id)
    return ref
  }

  credit(id: number, items: number): void {
    this.#posts.get(id)?.credit(items)
  }

  /** The network has changed. A new event stream shows whether the server can be reached, and has its own deadline. */
  probe(): void {
    this.#events.reopen()
    queueMicrotask(() => this.afterMessage())
  }

  close(): void {
    this.#phase = "closed"
    this.#deadline.clear()
    this.#hello?.abort()
    this.#events.close()
    for (const post of this.#posts.values()) post.abort()
    this.#posts.clear()
  }

  // `StreamOwner` describes these.

  target(): Target {
    const { tokens, version, env } = this.#host
    return { ...this.#place, token: tokens.token, version, clock: env.clock }
  }

  afterMessage(): void {
    if (this.#phase === "closed") return
    for (const post of this.#posts.values()) post.releaseIfShown()
    this.#host.flush()
    this.#host.afterMessage()
    if (this.#phase === "draining" && this.#isDrained) this.#onClose(this.#cause)
  }

  lose({ code, reason, clean }: Closed): void {
    if (this.#phase === "draining" || this.#phase === "closed") return
    this.#phase = "draining"
    this.#place.endpoint.isInDoubt = true
    // The HTTP status is left out, because a 401 would stop the session, though the token may only be old. The next
    // hello will show that. The reason of a 1001 is changed, because the session reads the usual one as a promise that
    // no unanswered request has started, and one node cannot promise that for the other POSTs.
    this.#cause = { code, reason: code === 1001 ? `The event stream ended: ${reason}` : reason, clean }
    if (code === SignInCode.removed) return this.#onClose(this.#cause)
    this.#deadline.setIn(DRAIN_MILLIS)
    this.#events.close()
    this.#events.interruptWatches()
    queueMicrotask(() => this.afterMessage())
  }

  get #date(): number {
    return this.#host.env.clock.currentTimeMillisUnsafe()
  }

  /** Stream calls are not waited for, because they may never end. */
  get #isDrained(): boolean {
    return Array.from(this.#posts.values()).every(({ request }) => request.isStream)
  }

  #post(id: number, request: CallRequest): void {
    if (request.actor !== undefined) this.busyActors.add(request.actor)
    const post = new Post(this.target(), request, {
      events: this.#events,
      onWelcome: (welcome, token) => this.#noteExpiry(welcome, token),
      afterMessage: () => this.afterMessage(),
      onFailure: (ending) => this.#onFailure(ending),
      onDone: () => this.#forget(id)
    })
    this.#posts.set(id, post)
  }

  #forget(id: number): void {
    const actor = this.#posts.get(id)?.request.actor
    if (actor !== undefined) this.busyActors.delete(actor)
    this.#posts.delete(id)
  }

  #onFailure({ failure, closed }: Ending): void {
    if (closed.code === SignInCode.removed || closed.code === OUTDATED) this.lose(closed)
    else if (failure.kind !== "refused" && failure.limit === undefined) this.#place.endpoint.isInDoubt = true
  }

  #noteExpiry({ expiresInMillis }: Welcome, token: string | undefined): void {
    if (token !== this.#host.tokens.token || (this.#renewal !== undefined && this.#renewal.token === token)) return
    this.#renewal = { token, date: this.#date + 0.75 * (expiresInMillis ?? Infinity) }
  }

  /** Answers the session's hello, which either starts the connection or renews the event stream's token. */
  #signIn(onReply: (result: unknown, failure: Failure | undefined) => void): void {
    if (this.#phase !== "new") {
      if (this.#events.token !== this.#host.tokens.token) this.#events.reopen()
      // The old expiry stands until the new stream's welcome gives another.
      return onReply(undefined, undefined)
    }
    const welcome = (): void => {
      if (this.#phase === "new") this.#phase = "ready"
      onReply(LOCAL_WELCOME, undefined)
      this.afterMessage()
    }
    // An idle client does not ask, because it would go on trying for ever and so keep its process alive.
    if (this.#place.endpoint.isInDoubt && !this.#host.isIdle) this.#sayHello(welcome)
    else queueMicrotask(welcome)
  }

  /** Fetches a new token before anything more is sent, and tries it on the server if a request has failed. */
  #check(): void {
    this.#phase = "checking"
    this.#renewal = undefined
    this.#cause = lost("Fetching the token failed.")
    this.#deadline.setIn(this.#place.timeoutMillis)
    const resume = (): void => {
      if (this.#phase === "checking") this.#phase = "ready"
      this.afterMessage()
    }
    const onToken = (): void => {
      if (this.#phase !== "checking") return
      this.#deadline.clear()
      if (this.#place.endpoint.isInDoubt) this.#sayHello(resume)
      else resume()
    }
    Promise.resolve(this.#host.tokens.fetch()).then(onToken, () => this.lose(this.#cause))
  }

  /** Sends a POST that holds only a hello. If that fails, the connection ends. */
  #sayHello(onSuccess: () => void): void {
    const hello: Exchange = new Exchange(this.target(), [], {
      onEnd: ({ closed }) => {
        if (!hello.isWelcomed) return this.#onClose(closed)
        this.#place.endpoint.isInDoubt = false
        onSuccess()
      }
    })
    this.#hello = hello
  }
}
