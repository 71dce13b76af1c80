// The host of one type of actor on this node. Every message enters here. The host keeps the actors that are awake,
// wakes one when a message or an alarm needs it, and drains them all at shutdown.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import { OutcomeUnknown } from "weft"
import { logLifecycle, memory, MemoryLevel, monotonicMillis } from "#runtime"
import { AlarmQueue } from "./alarms/AlarmQueue.ts"
import { AlarmScheduler, type Wakeable } from "./alarms/AlarmScheduler.ts"
import type { Asker, Recipient } from "./asks/Asker.ts"
import { cycleInChain } from "./asks/deadlocks.ts"
import { Redelivery } from "./deadLetters/Redelivery.ts"
import type { Environment } from "./Environment.ts"
import type { Activity, NoActivity, RunningTurn } from "./inspect/Inspection.ts"
import { Activation, type ActivationPool } from "./mailbox/Activation.ts"
import { BusyActors } from "./mailbox/BusyActors.ts"
import { invalidKey, isKey, type Message, type Outcome, type Reply } from "./message.ts"
import type { LocalHost, Placement } from "./Placement.ts"
import type { Wakeup } from "./store/Store.ts"
import { senderOf, turnAnnotations } from "./turn/sender.ts"

/** At shutdown, how long running turns get to commit, and outboxes to empty. */
const DRAIN_MILLIS = 5000
/** After that, how long the finalizers of the interrupted handlers get. */
const ABORT_MILLIS = 1000
/** A search for idle actors gives up after passing this many busy ones. */
const MAX_BUSY_SKIPPED = 2000
/** After a search has freed too little memory, there is no other for this long. */
const SEARCH_PAUSE_MILLIS = 100

export class Host implements Recipient, LocalHost, ActivationPool, Wakeable {
  // These are copied from `environment`, so that servers and clusters need not know of it.
  readonly name
  readonly limits
  readonly messages
  readonly views
  readonly declaresCaller
  readonly replicas
  readonly clock
  readonly hub: Environment["hub"]
  readonly isClustered
  readonly unavailable
  readonly log
  readonly environment: Environment
  readonly scheduler: AlarmScheduler
  readonly redelivery: Redelivery
  readonly alarmQueue = new AlarmQueue()
  /** For each view, its open watches and the changes sent to them. Servers keep these counts. */
  readonly viewCounts: ReadonlyMap<string, { watches: number; updates: number }>
  readonly busy: BusyActors<Activation>
  isStopping = false
  private readonly placement: Placement | undefined
  private readonly detach: (() => void) | undefined
  private readonly awake = new Map<string, Activation>()
  private nextSearchAt = -Infinity
  private readonly drained = Latch.makeUnsafe()

  constructor(placement: Placement | undefined, environment: Environment) {
    this.name = environment.behavior.name
    this.limits = environment.behavior.limits
    this.messages = environment.behavior.messages
    this.views = environment.behavior.views
    this.declaresCaller = environment.behavior.actor.caller !== undefined
    this.replicas = environment.replicas
    this.clock = environment.clock
    this.hub = environment.hub
    this.isClustered = environment.isClustered
    this.unavailable = environment.reporter.unavailable
    this.log = environment.reporter.log
    this.environment = environment
    this.placement = placement
    this.viewCounts = new Map(Array.from(this.views.keys(), (view) => [view, { watches: 0, updates: 0 }]))
    this.busy = new BusyActors(this.clock, this.limits.slowTurnAfter)
    this.scheduler = new AlarmScheduler(environment, this)
    this.redelivery = new Redelivery(environment, (key) => this.owns(key))
    this.detach = placement?.attach(this)
    memory.reclaimers.add(this.reclaimMemory)
  }

  get awakeCount(): number {
    return this.awake.size
  }

  /** In a cluster, how many messages wait on this node to be sent to their actors. */
  get queuedCount(): number {
    return this.placement?.queuedOfType?.(this.name) ?? 0
  }

  get activations(): Iterable<Activation> {
    return this.awake.values()
  }

  /**
   * Puts a message in its actor's mailbox, on whichever node runs the actor. Messages keep the order of these calls.
   *
   * If the message is refused at once, returns the reason and never calls `reply`. Otherwise returns a function that
   * withdraws the message, and which returns true if the message is then sure to get no turn. `reply` may be called
   * before `post` returns, and must not throw.
   */
  post(key: string, message: Message, reply: Reply): Outcome | (() => boolean | void) {
    const { name: actor, placement } = this
    const cycle = placement && cycleInChain(actor, key, message)
    if (cycle !== undefined) return cycle
    if (!this.awake.has(key) && !isKey(key)) return invalidKey(actor)
    // Routing would make a tell wait until this node gives the actor up, which would only delay the node's shutdown.
    // The tell is safe in its sender's outbox.
    if (this.isStopping && message.told && this.owns(key)) return this.unavailable("stopping")
    return placement === undefined ? this.accept(key, message, reply) : placement.post(this, key, message, reply)
  }

  accept(key: string, message: Message, reply: Reply): Outcome | (() => boolean) {
    if (this.isStopping) return this.unavailable("stopping")
    const activation = this.awake.get(key) ?? this.activate(key, MemoryLevel.full)
    return activation === undefined ? this.unavailable("too many awake") : activation.enqueue(message, reply)
  }

  settle(key: string, routed: ReadonlyArray<string>): void {
    this.awake.get(key)?.settle(routed)
  }

  send(key: string, message: Message): Effect.Effect<Outcome> {
    return Effect.callback((resume) => {
      const posted = this.post(key, message, (outcome) => resume(Effect.succeed(outcome)))
      if (typeof posted === "function") return Effect.sync(() => void posted())
      resume(Effect.succeed(posted))
    })
  }

  timedOut(key: string, message: Message): OutcomeUnknown {
    const turn = turnAnnotations({ message: message.name, caller: senderOf(message, undefined) })
    const line = "The cluster gave up on a message that may or may not have had its turn."
    return new OutcomeUnknown({ reason: "timeout", ref: this.log("Warn", line, key, Cause.empty, turn) })
  }

  runningIn(key: string): Asker | undefined {
    return this.awake.get(key)?.runner.running
  }

  turnIn(key: string): RunningTurn | undefined {
    return this.awake.get(key)?.turn
  }

  activityOf(key: string): Activity {
    const activity = this.awake.get(key)?.activity ?? { status: "asleep", turn: undefined, mailboxMessages: 0 }
    return this.withQueued(key, activity)
  }

  /** Like `activityOf`, on whichever node owns the actor. */
  askOwner(key: string): Effect.Effect<Activity | NoActivity> {
    return Effect.suspend(() => {
      const isOwn = this.owns(key)
      const asked = this.placement?.askOwner?.(this.name, key)
      if (asked === undefined) return Effect.succeed(this.activityOf(key))
      return Effect.map(asked, (answer) =>
        isOwn || typeof answer === "string" ? answer : this.withQueued(key, answer)
      )
    })
  }

  owns(key: string): boolean {
    return this.placement?.owns(this.name, key) ?? true
  }

  /**
   * Lets the actors that have moved away fall asleep, and looks for the alarms and outboxes of those that moved here.
   */
  ownershipChanged(): void {
    if (this.isStopping) return
    for (const activation of this.awake.values()) if (!this.owns(activation.key)) activation.run()
    this.scheduler.poll()
  }

  needsWaking(key: string): boolean {
    return !this.awake.has(key) && this.owns(key)
  }

  wake(key: string): boolean {
    if (!this.needsWaking(key)) return true
    // An alarm can wait in the store, so it leaves the last of the memory to messages.
    const activation = this.activate(key, MemoryLevel.tight)
    activation?.run()
    return activation !== undefined
  }

  notifyDue({ key, wakeAt }: Wakeup): void {
    this.awake.get(key)?.notifyDue(wakeAt)
  }

  resetTimers(): void {
    for (const activation of this.awake.values()) activation.run()
  }

  has(activation: Activation): boolean {
    return this.awake.get(activation.key) === activation
  }

  remove({ key }: Activation, wakeAt: number | undefined): void {
    this.awake.delete(key)
    if (wakeAt !== undefined) this.scheduler.schedule({ key, wakeAt })
    if (this.isStopping && this.awake.size === 0) this.drained.openUnsafe()
  }

  /** Lets running turns commit and outboxes empty. Whatever is undelivered at the deadline stays in the store. */
  readonly stop: Effect.Effect<void> = Effect.suspend(() => {
    this.isStopping = true
    memory.reclaimers.delete(this.reclaimMemory)
    this.detach?.()
    this.scheduler.stop()
    for (const activation of this.awake.values()) activation.sleepSoon()
    if (this.awake.size === 0) return Effect.sync(() => this.busy.stop())
    const drain = Effect.timeoutOption(Effect.interruptible(this.drained.await), DRAIN_MILLIS).pipe(
      Effect.andThen(() => this.abortAll()),
      Effect.asVoid
    )
    // A program may have many types, so only those whose turns hold the shutdown up are logged.
    const turns = [...this.busy.activations].filter(({ isInTurn }) => isInTurn).length
    if (turns === 0) return drain
    const { name: actor, clock } = this
    const began = monotonicMillis(clock)
    return logLifecycle("Actors are stopping.", { actor, turns }).pipe(
      Effect.andThen(drain),
      Effect.andThen(() =>
        logLifecycle("Actors have stopped.", { actor, millis: Math.round(monotonicMillis(clock) - began) })
      )
    )
  })

  private abortAll(): Effect.Effect<unknown> {
    const unfinished = Array.from(this.awake.values())
    for (const { key, isInTurn } of unfinished)
      if (isInTurn) this.environment.reporter.logTurn("Warn", "A turn was cut off by the shutdown.", key, Cause.empty)
    this.awake.clear()
    this.busy.stop()
    const finalizers = Effect.all(unfinished.map((activation) => activation.abort()))
    return Effect.timeoutOption(Effect.interruptible(finalizers), ABORT_MILLIS)
  }

  /** In a cluster, most of an actor's messages wait on the nodes that send them. They count as its mailbox too. */
  private withQueued(key: string, activity: Activity): Activity {
    const queued = this.placement?.queuedFor?.(this.name, key) ?? 0
    return { ...activity, mailboxMessages: activity.mailboxMessages + queued }
  }

  /**
   * Wakes an actor. Returns undefined if no idle actor can make room, and either `maxAwake` are awake or the memory
   * budget is over `level`.
   */
  private activate(key: string, level: number): Activation | undefined {
    if (this.awake.size >= this.limits.maxAwake) this.evictIdle(Math.ceil(this.awake.size / 1000))
    if (this.awake.size >= this.limits.maxAwake) return undefined
    if (!this.findMemory(level)) {
      memory.pools.actors.refusals++
      this.log("Warn", "Memory is short and the awake actors are busy, so another was not woken yet.", key, Cause.empty)
      return undefined
    }
    const activation = new Activation(this.environment, key, this, this.scheduler.dateWatch)
    this.awake.set(key, activation)
    return activation
  }

  /** Returns whether the memory budget has room for another actor, once idle ones have made what room they can. */
  private findMemory(level: number): boolean {
    const { actors } = memory.pools
    if (actors.excess(level) === 0) return true
    const now = monotonicMillis(this.clock)
    if (now < this.nextSearchAt) return false
    this.reclaimMemory()
    if (actors.excess(level) === 0) return true
    // Actors of other types may be idle.
    memory.reclaimSoon()
    this.nextSearchAt = now + SEARCH_PAUSE_MILLIS
    return false
  }

  /** Puts idle actors to sleep while the memory budget is short. */
  private readonly reclaimMemory = (): void => {
    const excess = memory.pools.actors.excess(MemoryLevel.half)
    if (excess > 0) this.evictIdle(excess, ({ heldBytes }) => heldBytes)
  }

  /**
   * Puts idle actors to sleep, oldest first, until their sizes add up to `wanted`. Callers ask for a batch, so that the
   * search is not repeated for each new actor.
   */
  private evictIdle(wanted: number, sizeOf: (activation: Activation) => number = () => 1): void {
    const busy: Array<Activation> = []
    for (const activation of this.awake.values()) {
      if (wanted <= 0 || busy.length >= MAX_BUSY_SKIPPED) break
      if (activation.isIdle) {
        wanted -= sizeOf(activation)
        activation.sleepSoon()
      } else busy.push(activation)
    }
    // The busy ones move to the end of the map. Otherwise they would hide the idle ones from every later search.
    for (const activation of busy) if (this.awake.delete(activation.key)) this.awake.set(activation.key, activation)
  }
}
