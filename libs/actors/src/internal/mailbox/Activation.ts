// One actor while it is awake: its mailbox, and the loop that does one step of work at a time. A step is a turn for a
// message or an alarm, some maintenance of the store, or falling asleep. Because falling asleep is a step like the
// others, a message that arrives during it simply waits, and keeps the actor awake. The loop has a fiber only while it
// has work.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { OutcomeUnknown } from "weft"
import { backoffMillis, memory, Timer } from "#runtime"
import type { AlarmQueue } from "../alarms/AlarmQueue.ts"
import { AlarmRetries, FAILURE_BACKOFF } from "../alarms/AlarmRetries.ts"
import type { DateWatch } from "../alarms/DateWatch.ts"
import type { Environment } from "../Environment.ts"
import type { Activity, RunningTurn } from "../inspect/Inspection.ts"
import type { Message, Outcome, Reply } from "../message.ts"
import { type Alarm, firstAlarm } from "../state/agenda.ts"
import { CommittedState } from "../state/CommittedState.ts"
import { HandlerRunner } from "../turn/HandlerRunner.ts"
import { senderOf } from "../turn/sender.ts"
import { Turn } from "../turn/Turn.ts"
import type { BusyActors } from "./BusyActors.ts"
import { Supervisor } from "./Supervisor.ts"

/** The set of awake actors that an activation belongs to. */
export interface ActivationPool {
  /** Whether this node is shutting down. */
  readonly isStopping: boolean
  readonly alarmQueue: AlarmQueue
  readonly busy: BusyActors<Activation>
  /** Whether this node should run the actor. In a cluster, that can change at any time. */
  owns(key: string): boolean
  /** False once the activation has fallen asleep or been aborted. */
  has(activation: Activation): boolean
  /** Forgets an activation that has fallen asleep. `wakeAt` is the date at which the actor must be woken again. */
  remove(activation: Activation, wakeAt: number | undefined): void
}

interface MailboxEntry {
  readonly message: Message
  readonly reply: Reply
}

/**
 * Delivered outbox messages leave the store with the next commit. If none comes for this long, one is made for them.
 */
const CLEANUP_MILLIS = 1000
/** A step that is due within this time counts as due. Otherwise rounding could make it miss its own timer. */
const TOLERANCE_MILLIS = 0.01

/** Roughly what an idle actor takes besides its state. */
const AWAKE_BYTES = 2 * 1024
/** It holds its row as text and as objects, which together take about this many times the text. */
const STATE_FACTOR = 3

export class Activation {
  readonly key: string
  readonly runner: HandlerRunner
  /** What the memory budget has been told that it takes. */
  heldBytes = 0
  /** When the latest turn began, on the monotonic clock. */
  usedAt: number
  private readonly environment: Pick<Environment, "behavior" | "reporter" | "clock" | "fork">
  private readonly pool: ActivationPool
  private readonly dateWatch: DateWatch
  private readonly committed: CommittedState
  private readonly supervisor: Supervisor
  private readonly mailbox: Array<MailboxEntry> = []
  private readonly timer: Timer
  private retries: AlarmRetries | undefined = undefined
  private fiber: Fiber.Fiber<void> | undefined = undefined
  private isRunning = false
  private shouldSleep = false
  private lastStepWasAlarm = false
  /** The message of the running turn, and the alarm that it came from. */
  private message: Message | undefined = undefined
  private alarm: Alarm | undefined = undefined
  private wasReportedSlow = false
  /** Maintenance has failed, and is not retried before this time. A message still makes the actor load at once. */
  private maintenanceAt = -Infinity
  private maintenanceFailures = 0

  constructor(environment: Environment, key: string, pool: ActivationPool, dateWatch: DateWatch) {
    this.environment = environment
    this.key = key
    this.pool = pool
    this.dateWatch = dateWatch
    const run = (): void => this.run()
    this.committed = new CommittedState(environment, key, run)
    this.runner = new HandlerRunner(environment, key)
    this.supervisor = new Supervisor(environment, key, this.committed, this.runner)
    this.timer = new Timer(environment.clock, run)
    this.usedAt = this.timer.now()
  }

  get isIdle(): boolean {
    return !this.isRunning && this.committed.undelivered.length === 0 && !this.pool.alarmQueue.has(this)
  }

  get isInTurn(): boolean {
    return this.message !== undefined
  }

  get undeliveredCount(): number {
    return this.committed.undelivered.length
  }

  get mailboxLength(): number {
    return this.mailbox.length
  }

  get turn(): RunningTurn | undefined {
    const { message, alarm } = this
    if (message === undefined) return undefined
    const { running } = this.runner
    const step = running === undefined ? "store" : running instanceof Turn ? "handler" : "wake"
    return { message: message.name, caller: senderOf(message, alarm), ageMillis: this.timer.now() - this.usedAt, step }
  }

  get activity(): Activity {
    const { agenda, undelivered } = this.committed
    return {
      status: this.isRunning ? "busy" : "idle",
      turn: this.turn,
      mailboxMessages: this.mailbox.length,
      delivered: { upTo: agenda.sequence, except: undelivered.map(({ sequence }) => sequence) }
    }
  }

  /** How many of its alarms were due by a date, and are not having their turn. */
  alarmsDueBy(date: number): number {
    let count = 0
    for (const alarm of this.committed.agenda.alarms) if (alarm.at <= date && alarm !== this.alarm) count++
    return count
  }

  checkTurn(now: number): number {
    if (!this.isInTurn || this.wasReportedSlow) return Infinity
    const { behavior, reporter } = this.environment
    const slowAt = this.usedAt + behavior.limits.slowTurnAfter
    if (now + TOLERANCE_MILLIS < slowAt) return slowAt
    this.wasReportedSlow = true
    reporter.turnIsSlow(this.key, this.turn!)
    return Infinity
  }

  /**
   * Adds a message to the mailbox. Returns what `Host.post` does: a refusal, or a function that withdraws the message.
   */
  enqueue(message: Message, reply: Reply): Outcome | (() => boolean) {
    const { behavior, reporter } = this.environment
    if (this.mailbox.length >= behavior.limits.maxMailboxMessages) return reporter.unavailable("mailbox full")
    const entry = { message, reply }
    this.mailbox.push(entry)
    this.run()
    return () => {
      const index = this.mailbox.indexOf(entry)
      if (index >= 0) this.mailbox.splice(index, 1)
      return index >= 0
    }
  }

  /**
   * The store says that this actor has work due at `wakeAt`. If the actor did not know, another process committed that
   * work and may have gone since, so the actor loads its row again.
   */
  notifyDue(wakeAt: number): void {
    if (this.isRunning || wakeAt === this.committed.wakeAt) return
    this.committed.isLoaded = false
    this.run()
  }

  /** See `LocalHost.settle`. */
  settle(routed: ReadonlyArray<string>): void {
    for (const id of routed) this.committed.routedRecords?.settle(id)
  }

  /** Makes the actor sleep as soon as it has nothing to do, without waiting for `idleTimeout`. */
  sleepSoon(): void {
    this.shouldSleep = true
    this.run()
  }

  /**
   * Stops at once, when a shutdown has run out of time. Answers every message, and returns a wait for the finalizers.
   */
  abort(): Effect.Effect<unknown> {
    this.timer.clear()
    this.recount()
    this.committed.relay?.stop()
    this.fiber?.interruptUnsafe()
    for (const { reply } of this.mailbox.splice(0)) reply(this.environment.reporter.unavailable("stopping"))
    return this.runner.abort()
  }

  /** Starts the loop, unless it is running. Call it whenever there may be something new to do. */
  run(): void {
    if (this.isRunning || !this.pool.has(this)) return
    this.isRunning = true
    const fiber = this.environment.fork(this.loop())
    // The loop may have finished before `fork` returned.
    if (!this.isRunning || this.fiber !== undefined) return
    this.fiber = fiber
    this.pool.busy.add(this, this.usedAt)
  }

  private loop(): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.recount()
      const step = this.pool.has(this) ? (this.supervisor.recover() ?? this.nextStep()) : undefined
      if (step !== undefined) return Effect.flatMap(step, () => this.loop())
      this.isRunning = false
      if (this.fiber !== undefined) this.pool.busy.delete(this)
      this.fiber = undefined
      return Effect.void
    })
  }

  private recount(): void {
    const { textLength, routedRecords } = this.committed
    const bytes = this.pool.has(this) ? AWAKE_BYTES + STATE_FACTOR * textLength + (routedRecords?.heldBytes ?? 0) : 0
    this.heldBytes = memory.pools.actors.resize(this.heldBytes, bytes)
  }

  /** Returns the most urgent step that is due. If none is, sets the timer for the earliest, and returns undefined. */
  private nextStep(): Effect.Effect<unknown> | undefined {
    const { committed, timer, mailbox, retries } = this
    const { isLoaded } = committed
    // An actor that is being handed over leaves its alarms, and any outbox messages that it cannot deliver now, in the
    // store for the process that runs it next.
    const isHandingOver = this.pool.isStopping || !this.pool.owns(this.key)
    const shouldSleep = this.shouldSleep || isHandingOver
    const now = timer.now()
    const dueBy = now + TOLERANCE_MILLIS

    // An alarm goes ahead of the mailbox, or a busy actor would never get to it. Two alarms in a row do not, or an
    // alarm that keeps setting itself would starve the mailbox.
    const alarm = isLoaded && !isHandingOver ? this.nextAlarm(now) : undefined
    const alarmAt = alarm === undefined ? Infinity : (retries?.retryAt(alarm) ?? now + alarm.at - this.date())
    const fireAt = Math.max(alarmAt, this.supervisor.restartsAt)
    const isDue = alarm !== undefined && fireAt <= dueBy
    const isNext = isDue && (mailbox.length === 0 || !this.lastStepWasAlarm)
    if (isNext && this.pool.alarmQueue.enter(this)) return this.fireAlarm(alarm, now)
    this.lastStepWasAlarm = false
    if (mailbox.length > 0) return this.handleMessage(mailbox.shift()!, now)
    // The alarm waits in the queue, which runs this loop again.
    if (isDue) return undefined

    // Maintenance: load the row to learn of its alarms and outbox, and clear delivered messages from the stored outbox.
    const loadAt = isLoaded || isHandingOver ? Infinity : Math.max(this.maintenanceAt, now)
    if (loadAt <= dueBy) return this.maintain(committed.load())
    const needsCleanup = isLoaded && committed.needsCleanup
    const cleanupAt = needsCleanup
      ? Math.max(this.maintenanceAt, shouldSleep ? now : this.usedAt + CLEANUP_MILLIS)
      : Infinity
    if (cleanupAt <= dueBy) return this.maintain(committed.cleanUp())

    const isDelivering = committed.undelivered.length > 0 && !(isHandingOver && committed.relay?.isStalled)
    const idleAt = this.hasUnfinishedWork ? Infinity : this.usedAt + this.environment.behavior.limits.idleTimeout
    const sleepAt = isDelivering ? Infinity : shouldSleep ? now : idleAt
    if (sleepAt <= dueBy) return this.sleep()

    // The timer is only ever moved earlier. Firing early is harmless, and saves a move in the timer heap for each
    // message.
    const nextAt = Math.min(fireAt, loadAt, cleanupAt, sleepAt)
    if (nextAt < timer.at) timer.setAt(nextAt)
    if (alarm !== undefined) this.dateWatch.watchUntil(alarm.at)
    return undefined
  }

  /** Whether it has yet to load its row, clean up its stored outbox or retry a failed alarm. */
  private get hasUnfinishedWork(): boolean {
    return !this.committed.isLoaded || this.committed.needsCleanup || (this.retries?.size ?? 0) > 0
  }

  private nextAlarm(now: number): Alarm | undefined {
    const { agenda } = this.committed
    return this.retries === undefined ? firstAlarm(agenda) : this.retries.firstDue(agenda.alarms, this.date() - now)
  }

  private handleMessage({ message, reply }: MailboxEntry, now: number): Effect.Effect<void> {
    const { unavailable } = this.environment.reporter
    const { restartsAt } = this.supervisor
    this.usedAt = now
    if (this.pool.isStopping) return Effect.sync(() => reply(unavailable("stopping")))
    if (now + TOLERANCE_MILLIS < restartsAt)
      return Effect.sync(() => reply(unavailable("restarting", Math.ceil(restartsAt - now))))
    // Only `abort` interrupts a turn, and its commit may then be on its way to the store.
    const onAbort = (): Effect.Effect<void> => Effect.sync(() => reply(new OutcomeUnknown({ reason: "server" })))
    this.message = message
    return Effect.map(Effect.onInterrupt(this.supervisor.handle(message, undefined), onAbort), (outcome) => {
      this.endTurn()
      reply(outcome)
    })
  }

  private fireAlarm(alarm: Alarm, now: number): Effect.Effect<void> {
    this.lastStepWasAlarm = true
    this.usedAt = now
    const { reporter } = this.environment
    const message = (this.message = { name: alarm.message, input: alarm.input })
    this.alarm = alarm
    reporter.alarmDelays.took(Math.max(0, this.date() - alarm.at))
    const turn = Effect.suspend(() => this.supervisor.handle(message, alarm))
    const leaveQueue = Effect.sync(() => this.pool.alarmQueue.leave())
    return Effect.map(Effect.ensuring(turn, leaveQueue), (outcome) => {
      if (outcome._tag === "MessageRefused")
        reporter.logTurn("Error", "An alarm cannot be delivered.", this.key, Cause.fail(outcome))
      this.endTurn()
      if (outcome._tag === "Replied" || outcome._tag === "Declared") return
      this.retries ??= new AlarmRetries()
      this.retries.recordFailure(alarm, this.timer.now())
    })
  }

  private endTurn(): void {
    const { behavior, reporter } = this.environment
    const millis = this.timer.now() - this.usedAt
    reporter.turnTimes.took(millis)
    if (this.wasReportedSlow || millis >= behavior.limits.slowTurnAfter)
      reporter.slowTurnEnded(this.key, this.turn!, this.wasReportedSlow)
    this.message = this.alarm = undefined
    this.wasReportedSlow = false
  }

  /** Runs a step that no caller is waiting for. If it fails, it is retried after a delay. */
  private maintain(step: Effect.Effect<Outcome | undefined>): Effect.Effect<void> {
    return Effect.map(step, (failure) => {
      if (failure) this.maintenanceAt = this.timer.now() + backoffMillis(FAILURE_BACKOFF, this.maintenanceFailures++)
      // A load that succeeds does not reset the delay while a cleanup is owed, since the store may still refuse writes.
      else if (!this.committed.needsCleanup) this.maintenanceFailures = 0
    })
  }

  private sleep(): Effect.Effect<void> {
    return Effect.map(this.runner.release(), () => {
      this.shouldSleep = this.pool.isStopping
      if (this.mailbox.length > 0) return
      // An actor that was made to sleep early may not know what the store holds for it, so it wakes again soon to look.
      const wakeAt = this.hasUnfinishedWork ? this.date() + CLEANUP_MILLIS : this.committed.wakeAt
      this.timer.clear()
      this.committed.relay?.stop()
      this.pool.remove(this, wakeAt)
    })
  }

  private date(): number {
    return this.environment.clock.currentTimeMillisUnsafe()
  }
}
