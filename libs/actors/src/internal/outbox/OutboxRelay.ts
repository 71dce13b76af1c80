// Delivers one actor's committed publishes and tells, and retries each until its target has accepted it. A target is
// one topic key or one actor. Messages for the same target go in order, and a failing target holds up no other. A
// message may be sent twice, for example after a crash, so each carries a sequence by which its target ignores the
// repeat. A tell becomes a dead letter if its input is invalid, its turn fails, or it waits for `unreachableTimeout`.
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { appendJson, isLocal, releaseSequence } from "#hub"
import { backoffMillis, monotonicMillis } from "#runtime"
import { letterId } from "../deadLetters/LetterStore.ts"
import { judgeTell, nextOnce } from "../deadLetters/refusedTells.ts"
import { setAside } from "../deadLetters/setAside.ts"
import type { Environment } from "../Environment.ts"
import { addressText, type Outcome } from "../message.ts"
import type { Agenda, OutboxMessage, Publish, Tell } from "../state/agenda.ts"

export type RelayEnvironment = Pick<
  Environment,
  "behavior" | "reporter" | "store" | "clock" | "hub" | "fork" | "isClustered" | "findRecipient"
>

const BACKOFF = { minMillis: 50, maxMillis: 5000 }
/** A warning is logged when a message fails again after this many retries. */
const RETRIES_BEFORE_WARNING = 3
const LOCAL_HUB_WARNING =
  "An actor in a cluster published to a hub in this node's memory, so subscribers on other nodes miss the event. " +
  "Provide Hub.layerPostgres or RedisHub.layer in place of Hub.layerMemory."

const targetOf = (message: OutboxMessage): string =>
  "topic" in message
    ? `topic ${addressText(message.topic, message.key)}`
    : `actor ${addressText(message.actor, message.key)}`

/** The time that the tells up to a sequence have spent behind one which their target could not take. */
interface Wait {
  /** On the monotonic clock. */
  readonly since: number
  upTo: number
}

export class OutboxRelay {
  /** The messages that are committed, and not known to be delivered. */
  messages: ReadonlyArray<OutboxMessage> = []
  private sender = ""
  /** The fiber that is delivering to each target. */
  private readonly fibers = new Map<string, Fiber.Fiber<void>>()
  /** The targets whose latest delivery failed. */
  private readonly failing = new Set<string>()
  /** The latest wait for each target that has been unreachable. It is created for the first such target. */
  private waits: Map<string, Wait> | undefined = undefined
  private readonly environment: RelayEnvironment
  private readonly address: string
  private readonly onIdle: () => void

  /**
   * `onIdle` is called when a target has accepted all of its messages or refused one, since the actor may then sleep.
   */
  constructor(environment: RelayEnvironment, key: string, onIdle: () => void) {
    this.environment = environment
    this.address = addressText(environment.behavior.name, key)
    this.onIdle = onIdle
  }

  /** Whether every target that still has messages is failing. */
  get isStalled(): boolean {
    return this.messages.every((message) => this.failing.has(targetOf(message)))
  }

  /**
   * Whether the outbox is too full for another turn to start. If that turn is for a tell, `from` is the address of its
   * sender, and messages for that sender do not count. Otherwise an actor that tells itself, or two that tell each
   * other, could fill their outboxes and never empty them.
   */
  isFull(from: string | undefined): boolean {
    if (this.messages.length === 0) return false
    const { maxOutboxMessages, maxOutboxBytes } = this.environment.behavior.limits
    const counted =
      from === undefined ? this.messages : this.messages.filter((each) => targetOf(each) !== `actor ${from}`)
    if (counted.length >= maxOutboxMessages) return true
    return counted.reduce((bytes, { json }) => bytes + Buffer.byteLength(json), 0) >= maxOutboxBytes
  }

  /** Replaces the whole outbox, after a load or a commit. */
  replace(sender: string, messages: ReadonlyArray<OutboxMessage>): void {
    this.sender = sender
    this.messages = messages
  }

  /** Starts delivering to each target that has messages and no fiber yet. */
  deliver(): void {
    if (this.messages.length === 0) return
    for (const target of new Set(this.messages.map(targetOf))) {
      if (this.fibers.has(target)) continue
      const fiber = this.environment.fork(this.deliverTo(target, 0))
      if (fiber.pollUnsafe() === undefined) this.fibers.set(target, fiber)
    }
  }

  /** Tells the hub which publishes a commit has cleared from the store. It need not watch for repeats of those. */
  releaseCleared({ sender, outbox }: Agenda, after: Agenda): void {
    // Both outboxes are in order of sequence, so one pass finds the messages that are only in the first.
    let kept = 0
    for (const message of outbox) {
      if (message.sequence === after.outbox[kept]?.sequence) kept++
      else if ("topic" in message)
        releaseSequence(this.environment.hub, message, { sender, sequence: message.sequence })
    }
  }

  /** Stops delivering. The undelivered messages are still in the store, and go out when the actor next wakes. */
  stop(): void {
    this.messages = []
    for (const fiber of this.fibers.values()) fiber.interruptUnsafe()
    this.fibers.clear()
  }

  /** Delivers one target's messages, one after another, until none is left. */
  private deliverTo(target: string, retries: number): Effect.Effect<void> {
    return Effect.suspend(() => {
      const message = this.messages.find((each) => targetOf(each) === target)
      if (message === undefined) {
        this.fibers.delete(target)
        this.failing.delete(target)
        this.waits?.delete(target)
        this.onIdle()
        return Effect.void
      }
      return Effect.matchCauseEffect("topic" in message ? this.publish(message) : this.tell(message, target), {
        onSuccess: () => {
          this.failing.delete(target)
          this.messages = this.messages.filter(({ sequence }) => sequence !== message.sequence)
          return this.deliverTo(target, 0)
        },
        onFailure: (cause) => {
          const line = "A publish or a tell is not being taken, and waits in the outbox."
          if (retries === RETRIES_BEFORE_WARNING) this.environment.reporter.log("Warn", line, undefined, cause)
          this.failing.add(target)
          this.onIdle()
          // `onIdle` may have put the actor to sleep, which stops this relay.
          if (this.messages.length === 0) return this.deliverTo(target, 0)
          return Effect.andThen(Effect.sleep(backoffMillis(BACKOFF, retries)), this.deliverTo(target, retries + 1))
        }
      })
    })
  }

  private publish(message: Publish & OutboxMessage): Effect.Effect<unknown, unknown> {
    const { topic, key, size, ttlMillis, json, sequence } = message
    const { hub, isClustered, reporter } = this.environment
    // This is checked here and not at the start, because a cluster whose actors never publish needs no shared hub.
    if (isClustered && isLocal(hub)) reporter.warnOnce(LOCAL_HUB_WARNING)
    const history = { size, ttlMillis: ttlMillis ?? Infinity }
    return appendJson(hub, { topic, key, history }, json, { sender: this.sender, sequence })
  }

  /** Fails if the tell should be sent again. It leaves the outbox once it has had a turn, or has been set aside. */
  private tell(tell: Tell & OutboxMessage, target: string): Effect.Effect<unknown, unknown> {
    const { actor, key, message: name, json, version, sequence } = tell
    const once = `${this.sender}.${sequence}`
    const message = { name, input: JSON.parse(json), version, once, told: true, from: this.address }
    // Without the yield, a long line of actors that each tell the next would all run on one stack.
    return Effect.flatMap(Effect.yieldNow, () => {
      const recipient = this.environment.findRecipient(actor)
      if ("_tag" in recipient) return this.settle(tell, target, once, recipient)
      return Effect.flatMap(recipient.send(key, message), (outcome) => this.settle(tell, target, once, outcome))
    })
  }

  private settle(
    { actor, key, message, json, version = 1, sequence }: Tell & OutboxMessage,
    target: string,
    once: string,
    outcome: Outcome
  ): Effect.Effect<void, unknown> {
    const verdict = judgeTell(outcome)
    if (verdict.reason === "busy") return Effect.fail(outcome)
    if (verdict.reason === "unreachable" && !this.hasWaitedFor(target, sequence)) return Effect.fail(outcome)
    if (verdict.reason === "delivered") return Effect.void
    const { reason, error } = verdict
    const input: unknown = JSON.parse(json)
    const letter = { kind: "tell", actor, key, message, input, version, from: this.address, reason, sequence } as const
    const details = { error: error.message, once: nextOnce(once, reason) }
    return Effect.flatMap(
      setAside(this.environment, letterId(actor, [once], input), { ...letter, ...details }),
      (isStored) =>
        // A tell gets only one turn, so one that has failed cannot wait here.
        isStored || reason === "failed" ? Effect.void : Effect.fail(outcome)
    )
  }

  /**
   * Whether a tell has waited for `unreachableTimeout`. Those that queue up behind it share its wait, or a backlog would
   * take a whole timeout for each.
   */
  private hasWaitedFor(target: string, sequence: number): boolean {
    const { behavior, clock } = this.environment
    const now = monotonicMillis(clock)
    const earlier = (this.waits ??= new Map<string, Wait>()).get(target)
    const wait = earlier !== undefined && sequence <= earlier.upTo ? earlier : { since: now, upTo: sequence }
    this.waits.set(target, wait)
    wait.upTo = this.messages.at(-1)?.sequence ?? sequence
    return now - wait.since >= behavior.limits.unreachableTimeout
  }
}
