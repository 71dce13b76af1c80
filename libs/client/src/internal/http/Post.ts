// One call, stream call, actor message or history request, in a POST of its own.
import { type Failure, isPutOffByRoute, OverHttp } from "#rpc"
import { Timer } from "#runtime"
import type { CallRequest, Request } from "../connection/Connection.ts"
import { randomId } from "../randomId.ts"
import type { EventStream } from "./EventStream.ts"
import { type Ending, Exchange, type Target, type Welcome } from "./Exchange.ts"
import type { Commit, HeldWatch } from "./HeldWatch.ts"

/** How long a reply waits for its patches before a new event stream fetches the values, as when the hub is away. */
const PATCH_MILLIS = 500
/** How long a response may take to end after its reply. One that ends by itself leaves its connection for reuse. */
const END_MILLIS = 1000

/**
 * The messages that a rate limit or a middleware has put off. They are sent again without the watches that ask for
 * marks (see `HeldWatch`). Those come first in the batch, so they would use up the limit's room each time.
 */
const overLimit = new WeakSet<CallRequest>()

/** What a POST needs of its connection. */
export interface PostOwner {
  readonly events: Pick<EventStream, "number" | "watchesOf" | "reopen">
  onWelcome(welcome: Welcome, token: string | undefined): void
  /** Follows each message from the server. */
  afterMessage(): void
  /** The POST has ended before its reply. */
  onFailure(ending: Ending): void
  /** The request is about to be given its reply. */
  onDone(): void
}

export class Post {
  readonly request: CallRequest
  /** The id that the server gave this POST, once it has arrived. */
  connectionId: string | undefined = undefined
  /** How many more items of a stream call may be read. */
  #credit: number
  readonly #marks = new Map<string, OverHttp.Mark>()
  /** The result of an actor's message, while it waits for this client's watches to show the commit. */
  #held: { readonly result: unknown; readonly stream: number } | undefined = undefined
  #isDone = false
  readonly #exchange: Exchange
  readonly #patchTimer: Timer
  readonly #endTimer: Timer
  readonly #owner: PostOwner

  constructor(target: Target, request: CallRequest, owner: PostOwner) {
    this.request = request
    this.#owner = owner
    this.#patchTimer = new Timer(target.clock, () => owner.events.reopen())
    this.#endTimer = new Timer(target.clock, () => this.#exchange.abort())
    this.#credit = request.isStream ? OverHttp.creditOf(request.body) : Infinity
    const main: Request = {
      body: request.body,
      onReply: (result, failure) => this.#onReply(result, failure),
      onItem: (value) => {
        if (--this.#credit <= 0) this.#exchange.pause()
        request.onItem?.(value)
      }
    }
    const marked = overLimit.has(request) ? [] : this.#watches
    const forMarks = marked.map(({ address }) => ({ body: OverHttp.watchForMarks(address), onReply() {} }))
    // A call that has a deadline needs none for the welcome. So it also works through a proxy that buffers responses.
    const timeoutMillis = !request.isStream && request.deadline !== Infinity ? Infinity : target.timeoutMillis
    const hello = request.isIdempotent ? {} : { post: randomId() }
    this.#exchange = new Exchange({ ...target, timeoutMillis, hello }, [...forMarks, main], {
      onWelcome: (welcome) => {
        this.connectionId = welcome.connection
        owner.onWelcome(welcome, target.token)
      },
      onNotification: (method, params) => {
        const mark = OverHttp.readMark(method, params)
        if (mark !== undefined && this.#marks.size < forMarks.length) this.#marks.set(...mark)
      },
      afterMessage: () => owner.afterMessage(),
      onEnd: (ending) => {
        this.#endTimer.clear()
        if (this.#isDone || this.#held !== undefined) return
        owner.onFailure(ending)
        this.#finish(undefined, ending.failure)
        owner.afterMessage()
      }
    })
  }

  /** Whether the server has the request. */
  get hasArrived(): boolean {
    return this.#exchange.isWelcomed
  }

  /** Lets a stream call read this many more items. */
  credit(items: number): void {
    this.#credit += items
    if (this.#credit > 0) this.#exchange.resume()
  }

  /** Gives a held result to its request, if every watch of the actor now shows the commit. */
  releaseIfShown(): void {
    const held = this.#held
    if (held === undefined) return
    const watches = this.#watches
    const commitOf = ({ address }: HeldWatch): Commit => ({ mark: this.#marks.get(address.view), stream: held.stream })
    if (!watches.every((watch) => watch.shows(commitOf(watch)))) return
    for (const watch of watches) watch.floor = commitOf(watch)
    this.#finish(held.result, undefined)
  }

  /** Ends the POST, and gives the request no reply. */
  abort(): void {
    this.#isDone = true
    this.#held = undefined
    this.#patchTimer.clear()
    this.#endTimer.clear()
    this.#exchange.abort()
  }

  get #watches(): Array<HeldWatch> {
    const { actor } = this.request
    return actor === undefined ? [] : this.#owner.events.watchesOf(actor)
  }

  #onReply(result: unknown, failure: Failure | undefined): void {
    this.#endTimer.setIn(END_MILLIS)
    if (failure !== undefined && (failure.limit === "maxRequestsPerSecond" || isPutOffByRoute(failure)))
      overLimit.add(this.request)
    const watches = this.#watches
    if (failure !== undefined || watches.length === 0) return this.#finish(result, failure)
    this.#held = { result, stream: this.#owner.events.number }
    this.#patchTimer.setIn(watches.every(({ address }) => this.#marks.has(address.view)) ? PATCH_MILLIS : 1)
  }

  #finish(result: unknown, failure: Failure | undefined): void {
    if (this.#isDone) return
    this.#isDone = true
    this.#held = undefined
    this.#patchTimer.clear()
    this.#owner.onDone()
    this.request.onReply(result, failure)
  }
}
