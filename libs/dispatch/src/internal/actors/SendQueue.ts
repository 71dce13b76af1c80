// Keeps one connection's messages to one actor in the order that they were sent. Two things could reorder them:
//
// - Their `authorize` rules run concurrently, and may end in any order. So a message is posted to the actor only after
//   all those before it.
// - The actor or a middleware may refuse a message for now, and the client then sends it again. Later messages must
//   not overtake it, so they are refused too, until it is back or the client's time is up. Only messages with a `once`
//   id are sent again.
//
// On a route with middleware, a message enters it only when all those before it have been posted or refused. Otherwise
// it could hold something there, such as a lock, that an earlier message is waiting for.
//
// While the connection watches the actor, a message also waits until the reply to the one before it has been written.
// So of the unanswered messages, only the oldest can be included in a patch. The client relies on that to know which
// predictions still apply.
import type * as Clock from "effect/Clock"
import { type ActorHost, addressText, type Message, type Outcome } from "#actors"
import { type ErrorReply, errors } from "#rpc"
import { monotonicMillis } from "#runtime"

/** How long a client has to send a refused message again, on top of the wait that it was told. */
const RESEND_MILLIS = 2000
/** The shortest wait that a client is told. */
const MIN_RETRY_MILLIS = 250
/**
 * The longest wait for which a middleware's refusal holds up later messages. It only has to catch those that were
 * already on their way, and a client may give up on a message whose wait is long.
 */
const MAX_HOLD_MILLIS = 1000
/** How many refused messages a queue remembers the order of. */
const MAX_EXPECTED = 256
/** How many queues a connection has before the unused ones are first looked for. */
const MIN_SWEEP_SIZE = 256

/** Returns the connection's watches of an actor, if it has any. */
type WatchFinder = { of(actor: string, key: string): unknown } | undefined

/** What the actor answered, or the error for a message that never reached it. */
export type Answer = Outcome | ErrorReply

/** A message in a queue. */
export interface Entry {
  readonly message: Message
  /** Set while the message waits to enter the route's middleware. It is given a refusal if it may not. */
  onFirst: ((refusal: Answer | undefined) => void) | undefined
  /** Set once the rule has allowed the message. */
  onOutcome: ((outcome: Answer) => void) | undefined
  /** Set once the message has been posted. It takes the message back out of the mailbox, if its turn has not begun. */
  withdraw: (() => void) | undefined
  wasPosted: boolean
}

/** The refused messages that the client is expected to send again. */
interface ExpectedResends {
  /** Their `once` ids, in order. Only the first is accepted. */
  readonly ids: Array<string>
  /** When the queue stops waiting for them. */
  readonly until: number
  /** Makes the refusal of a message that would overtake them. */
  readonly refuse: (retryAfterMillis: number) => Answer
}

/** The unanswered messages from one connection to one actor. */
export class SendQueue {
  readonly address: string
  private readonly entries: Array<Entry> = []
  private expected: ExpectedResends | undefined
  private flushing = false
  /** How many messages have been posted whose requests have not ended. */
  private unreplied = 0
  private readonly host: ActorHost
  private readonly key: string
  private readonly clock: Clock.Clock
  private readonly watches: WatchFinder

  constructor(address: string, host: ActorHost, key: string, clock: Clock.Clock, watches: WatchFinder) {
    this.watches = watches
    this.address = address
    this.host = host
    this.key = key
    this.clock = clock
  }

  /** Whether it holds no message and expects none. */
  get isUnused(): boolean {
    if (this.entries.length > 0 || this.unreplied > 0) return false
    return !this.expected || this.expected.until <= monotonicMillis(this.clock)
  }

  add(message: Message): Entry {
    const entry: Entry = { message, onFirst: undefined, onOutcome: undefined, withdraw: undefined, wasPosted: false }
    this.entries.push(entry)
    return entry
  }

  /** Calls `onFirst` once no earlier message has yet to be posted. */
  whenFirst(entry: Entry, onFirst: (refusal: Answer | undefined) => void): void {
    entry.onFirst = onFirst
    this.flush()
  }

  /** Records that a middleware has refused the first unposted message for now, so that no later one overtakes it. */
  putOff({ message: { once } }: Entry, retryAfterMillis: number): void {
    if (once === undefined) return
    const { ids = [], until = 0 } = this.currentlyExpected() ?? {}
    const heldUntil = monotonicMillis(this.clock) + Math.min(retryAfterMillis, MAX_HOLD_MILLIS) + RESEND_MILLIS
    if (ids.length < MAX_EXPECTED && !ids.includes(once)) ids.push(once)
    this.expected = { ids, until: Math.max(until, heldUntil), refuse: errors.behindRefused }
  }

  /** Records that the rule has allowed a message. It is posted as soon as those before it have been. */
  allow(entry: Entry, onOutcome: (outcome: Answer) => void): void {
    entry.onOutcome = onOutcome
    this.flush()
  }

  /** Removes a message whose request has ended, withdraws it if it is unanswered, and lets the next ones go. */
  remove(entry: Entry): void {
    if (this.take(entry)) entry.withdraw?.()
    if (entry.wasPosted) this.unreplied--
    this.flush()
  }

  /** Posts messages in order, up to the first that has to wait for middleware, for its rule or for a reply. */
  private flush(): void {
    if (this.flushing) return
    this.flushing = true
    for (let next; (next = this.entries.find(isUnposted)) && (next.onFirst ?? next.onOutcome) !== undefined;) {
      if (this.unreplied > 0 && this.watches?.of(this.host.name, this.key) !== undefined) break
      if (next.onFirst === undefined) this.post(next)
      else this.letIn(next)
    }
    this.flushing = false
  }

  /** Lets the first unposted message into the route's middleware, unless it would overtake one that is expected. */
  private letIn(entry: Entry): void {
    const onFirst = entry.onFirst!
    entry.onFirst = undefined
    onFirst(this.refuseIfEarly(entry))
  }

  private currentlyExpected(): ExpectedResends | undefined {
    if (this.expected !== undefined && this.expected.until <= monotonicMillis(this.clock)) this.expected = undefined
    return this.expected
  }

  /** If the message would overtake one that is expected again, expects it too, and returns its refusal. */
  private refuseIfEarly({ message: { once } }: Entry): Answer | undefined {
    const expected = this.currentlyExpected()
    if (expected === undefined || once === undefined || expected.ids[0] === once) return undefined
    const { ids, until, refuse } = expected
    if (ids.length < MAX_EXPECTED && !ids.includes(once)) ids.push(once)
    // The client is told what is left of the first refusal's wait, and not the whole of it again.
    const left = Math.ceil(until - RESEND_MILLIS - monotonicMillis(this.clock))
    return refuse(Math.max(MIN_RETRY_MILLIS, left))
  }

  /** Stops expecting a message, because it has been posted or has been refused for good. */
  stopExpecting({ message: { once } }: Entry): void {
    const ids = this.expected?.ids
    if (ids === undefined || ids[0] !== once) return
    ids.shift()
    if (ids.length === 0) this.expected = undefined
  }

  private post(entry: Entry): void {
    const refusal = this.refuseIfEarly(entry)
    if (refusal !== undefined) return this.answer(entry, refusal)
    this.stopExpecting(entry)
    entry.wasPosted = true
    this.unreplied++
    const posted = this.host.post(this.key, entry.message, (outcome) => this.settle(entry, outcome))
    if (typeof posted === "function") entry.withdraw = posted
    else this.settle(entry, posted)
  }

  /**
   * Answers a posted message. If the client will send it again, the messages behind it are withdrawn and refused too.
   */
  private settle(entry: Entry, outcome: Outcome): void {
    const { once } = entry.message
    const index = this.entries.indexOf(entry)
    const willResend = outcome._tag === "ActorUnavailable" || outcome._tag === "OutcomeUnknown"
    if (!willResend || once === undefined || index < 0) return this.answer(entry, outcome)
    const refusal = outcome._tag === "ActorUnavailable" ? outcome : this.host.unavailable("store")
    // Those behind it in the mailbox have not begun, because an actor answers one turn before it starts the next.
    const behind = this.entries
      .slice(index + 1)
      .filter((other) => !isUnposted(other) && other.message.once !== undefined)
    const ids = new Set([once, ...behind.map((other) => other.message.once!), ...(this.expected?.ids ?? [])])
    const until = monotonicMillis(this.clock) + refusal.retryAfterMillis + RESEND_MILLIS
    const refuse = (millis: number): Answer => this.host.unavailable(refusal.reason, millis)
    this.expected = { ids: [...ids].slice(0, MAX_EXPECTED), until, refuse }
    for (const other of behind) other.withdraw!()
    this.answer(entry, outcome)
    // In a cluster they may have been sent to another node together with it, and then their outcome is unknown too.
    for (const other of behind) this.answer(other, this.host.isClustered ? outcome : refusal)
  }

  private answer(entry: Entry, outcome: Answer): void {
    if (this.take(entry)) entry.onOutcome!(outcome)
  }

  /** Takes an entry off the list, and returns whether it was there. */
  private take(entry: Entry): boolean {
    const index = this.entries.indexOf(entry)
    if (index >= 0) this.entries.splice(index, 1)
    return index >= 0
  }
}

const isUnposted = (entry: Entry): boolean => entry.withdraw === undefined

/** One connection's queues, by the address of the actor. */
export class SendQueues {
  private readonly queues = new Map<string, SendQueue>()
  private sweepAt = MIN_SWEEP_SIZE

  queueFor(host: ActorHost, key: string, clock: Clock.Clock, watches: WatchFinder): SendQueue {
    const address = addressText(host.name, key)
    let queue = this.queues.get(address)
    if (queue !== undefined) return queue
    // A queue that expects a resend outlives its last message. Sweeping deletes those whose time is up, without a
    // timer.
    if (this.queues.size >= this.sweepAt) {
      for (const other of this.queues.values()) if (other.isUnused) this.queues.delete(other.address)
      this.sweepAt = MIN_SWEEP_SIZE + 2 * this.queues.size
    }
    this.queues.set(address, (queue = new SendQueue(address, host, key, clock, watches)))
    return queue
  }

  /** Removes a message from its queue, and deletes the queue if that leaves it unused. */
  remove(queue: SendQueue, entry: Entry): void {
    queue.remove(entry)
    if (queue.isUnused && this.queues.get(queue.address) === queue) this.queues.delete(queue.address)
  }
}
