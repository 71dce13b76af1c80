// The sending end of routing: this node's messages for one actor, which it sends in batches and retries until they are
// answered. Only one batch is in flight at a time. That is what keeps the messages in order when effect/cluster
// delivers a batch twice, or moves the actor to another node.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import type { LocalHost, Message, Outcome, Reply } from "#actors"
import { backoffMillis, monotonicMillis } from "#runtime"
import type { MessageBatch, Receipt } from "./MessageBatch.ts"

const MAX_BATCH_MESSAGES = 64
const MAX_BATCH_BYTES = 1024 * 1024
const BACKOFF = { minMillis: 20, maxMillis: 500 }

// An id is unique in the cluster: a random prefix for this process, and a counter.
const ID_PREFIX = randomBytes(12).toString("base64url")
let idCount = 0
const newId = (): string => `${ID_PREFIX}${(idCount++).toString(36)}`

interface Entry {
  readonly message: Message
  readonly bytes: number
  readonly postedAt: number
  /** Undefined once the message has been withdrawn. */
  reply: Reply | undefined
  /** Whether a copy of it went unanswered. That copy may have had its turn, or may still arrive. */
  inDoubt: boolean
}

/** Carries batches to whichever node owns their actor. */
export interface BatchTransport {
  /**
   * Fails if there was no answer, in which case any of the messages may have had its turn. Calls `onDoubt` if the batch
   * may have been sent twice. The receipt may then describe only one delivery, and the other may be yet to come.
   */
  send(batch: MessageBatch, onDoubt: () => void): Effect.Effect<Receipt, unknown>
  /** How long a message is retried. */
  readonly timeoutMillis: number
}

/** Whether this is a failure that ends by itself, so that the message is retried and its caller is not told. */
const isTransient = (outcome: Outcome): boolean =>
  outcome._tag === "OutcomeUnknown" ||
  (outcome._tag === "ActorUnavailable" && ["stopping", "contended", "store"].includes(outcome.reason))

export class SendQueue {
  private readonly entries: Array<Entry> = []
  /** How many entries, from the front, are in the current batch. */
  private inFlight = 0
  private readonly host: LocalHost
  private readonly key: string
  private readonly transport: BatchTransport
  private readonly settled: Array<string>

  /** `settled` collects the ids for the next batch's `settled`. A later queue for the same actor may take it over. */
  constructor(host: LocalHost, key: string, transport: BatchTransport, settled: Array<string> = []) {
    this.host = host
    this.key = key
    this.transport = transport
    this.settled = settled
  }

  /** How many messages wait behind the one that is being delivered. */
  get waiting(): number {
    return Math.max(0, this.entries.length - 1)
  }

  /** Queues a message. Returns a refusal, or a function that withdraws the message unless it is already in flight. */
  add(message: Message, reply: Reply): Outcome | (() => void) {
    const { limits, unavailable } = this.host
    if (this.entries.length - this.inFlight >= limits.maxMailboxMessages) return unavailable("mailbox full")
    const bytes = JSON.stringify([message.input, message.callerFields]).length
    const routed = { ...message, routed: newId() }
    const entry: Entry = { message: routed, bytes, postedAt: this.now(), reply, inDoubt: false }
    this.entries.push(entry)
    return () => {
      const index = this.entries.indexOf(entry)
      entry.reply = undefined
      if (index >= this.inFlight) this.entries.splice(index, 1)
    }
  }

  /** Sends batches until the queue is empty, and then calls `onEmpty`. If interrupted, it fails all queued messages. */
  run(onEmpty: () => void): Effect.Effect<void> {
    // `unanswered` is a batch to send again unchanged. `failingSince` is Infinity unless the latest attempts have
    // failed.
    const send = (unanswered: MessageBatch | undefined, retries: number, failingSince: number): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (this.entries.length === 0) return Effect.sync(onEmpty)
        const batch = unanswered ?? this.nextBatch()
        const sentAt = this.now()
        const retry = (same: MessageBatch | undefined, since: number, failure?: Outcome): Effect.Effect<void> => {
          const next = send(this.failExpired(since, failure) ? undefined : same, retries + 1, since)
          return Effect.andThen(Effect.sleep(backoffMillis(BACKOFF, retries)), next)
        }
        return Effect.matchCauseEffect(this.transport.send(batch, this.markInDoubt), {
          onFailure: () => {
            this.markInDoubt()
            return retry(batch, Math.min(failingSince, sentAt))
          },
          onSuccess: (receipt) => {
            const failure = this.applyReceipt(receipt)
            if (receipt.length > 0 && failure === undefined) return send(undefined, 0, Infinity)
            // If a message before the failed one was answered, that is progress, and the timeout starts again.
            return retry(undefined, Math.min(receipt.length > 1 ? Infinity : failingSince, this.now()), failure)
          }
        })
      })
    return Effect.onInterrupt(send(undefined, 0, Infinity), () => Effect.sync(() => this.failAll()))
  }

  private nextBatch(): MessageBatch {
    const messages: Array<Message> = []
    let total = 0
    for (const { message, bytes } of this.entries) {
      total += bytes
      if (messages.length === MAX_BATCH_MESSAGES || (messages.length > 0 && total > MAX_BATCH_BYTES)) break
      messages.push(message)
      // A turn is waiting for this reply. It must not also wait for later messages, whose turns might ask its own
      // actor.
      if (message.chain !== undefined) break
      // This message leaves no once record unless it writes, so a copy of the batch could run it again after later
      // ones.
      if (message.once === undefined && this.host.messages.get(message.name)?.call.idempotent) break
    }
    this.inFlight = messages.length
    return { id: newId(), actor: this.host.name, key: this.key, messages, settled: this.settled.splice(0) }
  }

  /** Answers the messages up to the first transient failure, and returns that failure, if any. The rest stay queued. */
  private applyReceipt(receipt: Receipt): Outcome | undefined {
    const failure = receipt.find(isTransient)
    const answered = this.entries.splice(0, failure === undefined ? receipt.length : receipt.indexOf(failure))
    this.inFlight = 0
    if (failure?._tag === "OutcomeUnknown") this.entries[0].inDoubt = true
    for (const { message, inDoubt } of answered)
      if (!inDoubt && message.once === undefined) this.settled.push(message.routed!)
    answered.forEach((entry, index) => this.answer(entry, receipt[index]))
    return failure
  }

  private readonly markInDoubt = (): void => {
    for (const entry of this.entries.slice(0, this.inFlight)) entry.inDoubt = true
  }

  /** Fails the messages that have waited through `timeoutMillis` of failures. Returns whether there were any. */
  private failExpired(failingSince: number, failure: Outcome | undefined): boolean {
    const cutoff = this.now() - this.transport.timeoutMillis
    const count = this.entries.findLastIndex(({ postedAt }) => Math.max(postedAt, failingSince) <= cutoff) + 1
    if (count > 0) this.inFlight = 0
    for (const entry of this.entries.splice(0, count))
      this.answer(entry, failure?._tag === "ActorUnavailable" ? failure : this.host.unavailable("unreachable", 1000))
    return count > 0
  }

  private failAll(): void {
    this.markInDoubt()
    for (const entry of this.entries.splice(0)) this.answer(entry, this.host.unavailable("stopping"))
  }

  private now(): number {
    return monotonicMillis(this.host.clock)
  }

  /** `ActorUnavailable` promises that nothing was committed. For a message in doubt that may be false, so it is replaced. */
  private answer({ message, reply, inDoubt }: Entry, outcome: Outcome): void {
    reply?.(inDoubt && outcome._tag === "ActorUnavailable" ? this.host.timedOut(this.key, message) : outcome)
  }
}
