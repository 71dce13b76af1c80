// The one long response that holds all of a client's subscriptions, presence and watches. A request cannot be added to
// a POST that has been sent, so each change opens a new stream that asks for everything. The old one is closed only
// after the new one has answered, so that no event is missed and the client stays present.
import { type Failure, FromServer, type OverHttp, SignInCode, viewId } from "#rpc"
import { Timer } from "#runtime"
import type { Closed } from "../../Transport.ts"
import type { Request } from "../connection/Connection.ts"
import type { ConnectionHost } from "../connection/ConnectionHost.ts"
import { lost } from "../connection/Reconnector.ts"
import { subscriptionId } from "../topics/Subscription.ts"
import { type Ending, Exchange, type Target } from "./Exchange.ts"
import type { Held, Holder } from "./Held.ts"
import { HeldSubscription } from "./HeldSubscription.ts"
import { HeldWatch } from "./HeldWatch.ts"

/** The least time between streams, for changes that hold nothing up: those to presence, and ends of subscriptions. */
const SPACING_MILLIS = 100
/** How long a new stream waits for the old one to deliver the events that came before its start. */
const CATCH_UP_MILLIS = 2000
const MAX_FORMER_IDS = 16
/** How much of its lease a stream uses before it is replaced. That leaves room for one heartbeat and a slow start. */
const LEASE_SHARE = 0.6

const CANCELLED: Failure = { kind: "cancelled", message: "It was ended before the server answered." }

/** What the event stream needs of its connection. */
export interface StreamOwner {
  target(): Target
  /** Follows each message from the server, and each reply that the stream gives itself. */
  afterMessage(): void
  /** The stream has ended while it held something. */
  lose(closed: Closed): void
}

export class EventStream implements Holder {
  /** The number of the newest stream. */
  number = 0
  /** The token of the newest stream. */
  token: string | undefined = undefined
  readonly formerIds: Array<string> = []
  readonly #subscriptions = new Map<string, HeldSubscription>()
  readonly #watches = new Map<string, HeldWatch>()
  /** The stream that has answered all its requests, and the one that is to replace it. */
  #current: Exchange | undefined = undefined
  #opening: Exchange | undefined = undefined
  #isClosed = false
  #openedAt = -Infinity
  /** When the lease calls for a new stream. It is checked at each message, because a hidden tab has slow timers. */
  #renewAt = Infinity
  /** When the next stream is to open. Infinity if none is needed. */
  #dueAt = Infinity
  #catchUp: { readonly isDone: () => boolean; readonly onDone: () => void } | undefined = undefined
  readonly #dueTimer: Timer
  readonly #catchUpTimer: Timer
  readonly #host: ConnectionHost
  readonly #owner: StreamOwner

  constructor(host: ConnectionHost, owner: StreamOwner) {
    this.#host = host
    this.#owner = owner
    this.#dueTimer = new Timer(host.env.clock, this.#openIfDue)
    this.#catchUpTimer = new Timer(host.env.clock, () => this.lose())
  }

  /** Whether a subscribe or a watch has yet to be answered. */
  get isStarting(): boolean {
    for (const held of this.#subscriptions.values()) if (held.subscribe !== undefined) return true
    for (const held of this.#watches.values()) if (held.source === undefined) return true
    return false
  }

  /** Returns the watches of the actor with this `actorId`. */
  watchesOf(actor: string): Array<HeldWatch> {
    return Array.from(this.#watches.values()).filter(({ address }) => `${address.actor}.${address.key}` === actor)
  }

  /** Takes one of the session's requests. One that ends something is answered without waiting for the server. */
  send(what: Exclude<OverHttp.StateRequest, { kind: "hello" }>, request: Request): void {
    if ("topic" in what) this.#sendAboutTopic(what, request)
    else {
      this.#remove(this.#watches, viewId(what.address))
      if (what.kind === "watch") this.#watches.set(viewId(what.address), new HeldWatch(what, request, this, this.#host))
    }
    const { kind } = what
    if (kind === "unsubscribe" || kind === "untrack" || kind === "unwatch") this.#answerSoon(request, undefined)
    this.reopen(kind === "subscribe" || kind === "watch" ? 0 : SPACING_MILLIS)
  }

  /** Ends the streams, and opens no more. */
  close(): void {
    this.#isClosed = true
    this.#closeStreams()
  }

  /** Tells the session that no watch is live, so that no reply waits for a patch. */
  interruptWatches(): void {
    for (const held of this.#watches.values()) held.interrupt()
  }

  // `Holder` describes these.

  reopen(spacingMillis = 0): void {
    this.#dueAt = Math.min(this.#dueAt, spacingMillis === 0 ? -Infinity : this.#openedAt + spacingMillis)
    // The microtask lets changes that are made together share one stream.
    queueMicrotask(this.#openIfDue)
  }

  release(held: Held): void {
    for (const map of [this.#subscriptions, this.#watches])
      for (const [id, one] of map) if (one === held) map.delete(id)
  }

  lose(failure?: Failure): void {
    this.#owner.lose(lost(failure?.message ?? "A new event stream could not go on from where the last one was."))
  }

  waitForOldStream(isDone: () => boolean, onDone: () => void): void {
    if (isDone()) return onDone()
    if (this.#current?.isOver !== false) return this.lose()
    this.#catchUp = { isDone, onDone }
    this.#catchUpTimer.setIn(CATCH_UP_MILLIS)
    this.#opening!.pause()
  }

  get #all(): Array<Held> {
    // Watches go first, because they show no patch until the new stream has answered.
    return [...this.#watches.values(), ...this.#subscriptions.values()]
  }

  #sendAboutTopic({ kind, topic, key }: Extract<OverHttp.StateRequest, { topic: string }>, request: Request): void {
    const id = subscriptionId(topic, key)
    if (kind === "unsubscribe") return this.#remove(this.#subscriptions, id)
    const held = this.#subscriptions.get(id) ?? new HeldSubscription(topic, key, this, this.#host)
    this.#subscriptions.set(id, held)
    if (kind === "untrack") held.presence = undefined
    else held[kind] = request
  }

  #remove(map: Map<string, Held>, id: string): void {
    for (const request of map.get(id)?.unanswered ?? []) this.#answerSoon(request, CANCELLED)
    map.delete(id)
  }

  #answerSoon(request: Request, failure: Failure | undefined): void {
    queueMicrotask(() => {
      request.onReply(null, failure)
      this.#afterMessage()
    })
  }

  readonly #openIfDue = (): void => {
    if (this.#dueAt === Infinity || this.#isClosed) return
    if (this.#subscriptions.size + this.#watches.size === 0) return this.#closeStreams()
    if (this.#opening !== undefined) return
    const now = this.#dueTimer.now()
    if (this.#dueAt > now + 1) return this.#dueTimer.setAt(this.#dueAt)
    this.#dueTimer.clear()
    this.#dueAt = this.#renewAt = Infinity
    this.#openedAt = now
    this.#open()
  }

  #open(): void {
    const number = ++this.number
    const target: Target = { ...this.#owner.target(), hello: { lease: true } }
    this.token = target.token
    const requests = this.#all.flatMap((held) =>
      held.requests(number).map(({ body, onReply }): Request => ({
        body,
        onReply: (result, failure) => this.#all.includes(held) && onReply(result, failure)
      }))
    )
    const exchange: Exchange = new Exchange(target, requests, {
      onWelcome: ({ connection, expiresInMillis, leaseMillis }) => {
        this.#renewAt = this.#openedAt + LEASE_SHARE * (leaseMillis ?? Infinity)
        this.#setConnectionId(connection)
        this.#host.tokens.scheduleRenewal(expiresInMillis ?? null)
      },
      topicListener: (topic, key) => {
        const held = this.#subscriptions.get(subscriptionId(topic, key))
        return held?.source === number ? held : undefined
      },
      onNotification: (method, params) =>
        FromServer.readViewNotification(method, params, (address) => {
          const held = this.#watches.get(viewId(address))
          return held?.source === number ? held.listenerFor(method, params) : undefined
        }),
      afterMessage: () => this.#afterMessage(),
      onEnd: (ending) => this.#onEnd(exchange, number, ending)
    })
    this.#opening = exchange
  }

  #afterMessage(): void {
    const catchUp = this.#catchUp
    if (catchUp?.isDone()) {
      this.#catchUp = undefined
      this.#catchUpTimer.clear()
      catchUp.onDone()
      this.#opening?.resume()
    }
    if (this.#opening?.isWelcomed && this.#opening.unanswered.size === 0 && this.#catchUp === undefined) {
      this.#current?.abort()
      this.#current = this.#opening
      this.#opening = undefined
      queueMicrotask(this.#openIfDue)
    }
    if (this.#dueTimer.now() >= this.#renewAt) this.reopen()
    this.#owner.afterMessage()
  }

  #onEnd(exchange: Exchange, number: number, { failure, closed }: Ending): void {
    if (exchange !== this.#opening) {
      // The end does no harm if the stream held nothing, or if the next one is on its way.
      const wasHolding = this.#all.some(({ source }) => source === number)
      if (wasHolding && (this.#opening === undefined || closed.code === SignInCode.removed)) this.#owner.lose(closed)
      else if (this.#all.length === 0) this.#closeStreams()
      return
    }
    if (
      failure.limit !== undefined &&
      failure.retryAfterMillis !== undefined &&
      !exchange.isWelcomed &&
      this.#current?.isOver === false
    ) {
      // A limit has put the new stream off, so the old one carries on for now.
      this.#opening = undefined
      return this.reopen(this.#dueTimer.now() - this.#openedAt + failure.retryAfterMillis)
    }
    // A batch that is refused whole, as for its size, is blamed on what is new in it.
    const culprits = failure.kind === "refused" ? this.#all.filter(({ unanswered }) => unanswered.length > 0) : []
    if (culprits.length === 0) return this.#owner.lose(closed)
    this.#opening = undefined
    for (const held of culprits) held.refuse(failure)
    this.reopen()
    this.#owner.afterMessage()
  }

  #setConnectionId(id: string): void {
    const former = this.#host.connectionId
    if (former && this.formerIds.push(former) > MAX_FORMER_IDS) this.formerIds.shift()
    this.#host.connectionId = id
  }

  /** Leaves no timer behind, so that a client which only makes calls from now on lets its process exit. */
  #closeStreams(): void {
    this.#current?.abort()
    this.#opening?.abort()
    this.#current = this.#opening = this.#catchUp = undefined
    this.#dueAt = this.#renewAt = Infinity
    this.#dueTimer.clear()
    this.#catchUpTimer.clear()
    this.#host.tokens.cancelRenewal()
    if (this.#host.connectionId) this.#setConnectionId("")
  }
}
