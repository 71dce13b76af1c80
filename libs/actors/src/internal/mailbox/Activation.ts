// One actor while it is awake: its mailbox, and the loop that takes one step at a time. It has a fiber only while it has
// work. Falling asleep is one of its steps, so a message that comes meanwhile simply waits and wakes it again.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import { Timer } from "#runtime"
import { type Alarm, firstAlarm } from "../store/agenda.ts"
import type { Host } from "../Host.ts"
import { Ledger } from "../state/CommittedState.ts"
import type { Message, Outcome } from "../message.ts"
import { backoff, Retries } from "../alarms/AlarmRetries.ts"
import { Supervisor } from "./Supervisor.ts"
import type { Turn } from "../turn/Turn.ts"

export interface Delivery {
  readonly message: Message
  readonly reply: (outcome: Outcome) => void
}

/** Delivered letters are cleared by the next commit, or else after this long. */
const TIDY_MILLIS = 1000
/** Rounding must not make a step miss its own instant. */
const SLACK = 0.01

export class Activation {
  readonly key: string
  private readonly host: Host
  private readonly ledger: Ledger
  private readonly supervisor: Supervisor
  private readonly mailbox: Array<Delivery> = []
  private readonly timer: Timer
  private retries: Retries | undefined = undefined
  private fiber: Fiber.Fiber<void> | undefined = undefined
  private running = false
  private leaving = false
  private rang = false
  // Times on the timer's clock. Before `choresAt`, nothing is loaded or tidied unless a message needs it.
  private usedAt: number
  private choresAt = -Infinity
  private choreFailures = 0

  constructor(host: Host, key: string) {
    this.host = host
    this.key = key
    const run = (): void => this.run()
    this.ledger = new Ledger(host, key, run)
    this.supervisor = new Supervisor(host, key, this.ledger)
    this.timer = new Timer(host.runtime.clock, run)
    this.usedAt = this.timer.now()
  }

  get isIdle(): boolean {
    return !this.running && this.ledger.undelivered.length === 0
  }

  get turn(): Turn | undefined {
    return this.supervisor.turn
  }

  /** Gives the reason if it cannot be taken. */
  offer(delivery: Delivery): Outcome | undefined {
    if (this.mailbox.length >= this.host.behavior.limits.maxMailboxMessages)
      return this.host.unavailable("mailbox full")
    this.mailbox.push(delivery)
    return undefined
  }

  /** Returns false if it has already left the mailbox. */
  withdraw(delivery: Delivery): boolean {
    const index = this.mailbox.indexOf(delivery)
    if (index >= 0) this.mailbox.splice(index, 1)
    return index >= 0
  }

  /** The store says that it has work due. If that is news, another writer left it, and may be gone. */
  remind(wakeAt: number): void {
    if (this.running || wakeAt === this.ledger.wakeAt) return
    this.supervisor.loaded = false
    this.run()
  }

  /** Sleeps as soon as it has nothing to do. */
  leave(): void {
    this.leaving = true
    this.run()
  }

  /** For when shutdown is out of time. Answers every message, and gives a wait for the finalizers. */
  abort(): Effect.Effect<unknown> {
    this.timer.clear()
    this.ledger.close()
    this.fiber?.interruptUnsafe()
    for (const { reply } of this.mailbox.splice(0)) reply(this.host.unavailable("stopping"))
    return this.supervisor.abort()
  }

  run(): void {
    if (this.running || !this.host.holds(this)) return
    this.running = true
    const fiber = this.host.fork(this.loop())
    if (this.running) this.fiber ??= fiber
  }

  private loop(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const step = this.host.holds(this) ? (this.supervisor.recover() ?? this.nextStep()) : undefined
      if (step !== undefined) return Effect.flatMap(step, () => this.loop())
      this.running = false
      this.fiber = undefined
      return Effect.void
    })
  }

  /** Gives what to do now, or else sets the timer for when there will be something. */
  private nextStep(): Effect.Effect<unknown> | undefined {
    const { host, ledger, timer, mailbox, retries } = this
    // Its alarms, and the letters that cannot be delivered now, are left in the store for whoever runs it next.
    const isHandingOver = host.stopping || !host.owns(this.key)
    const leaving = this.leaving || isHandingOver
    const { loaded, restartsAt } = this.supervisor
    const now = timer.now()
    const soon = now + SLACK
    const alarm = !loaded || isHandingOver ? undefined : this.nextAlarm(now)
    const ringAt =
      alarm === undefined ? Infinity : Math.max(restartsAt, retries?.retryAt(alarm) ?? now + alarm.at - this.date())
    // An alarm goes ahead of the mailbox, or a busy actor would miss it. One that keeps setting itself takes turns.
    if (alarm !== undefined && ringAt <= soon && (mailbox.length === 0 || !this.rang)) return this.ring(alarm, now)
    this.rang = false
    if (mailbox.length > 0) return this.take(mailbox.shift()!, now)

    const loadAt = loaded || isHandingOver ? Infinity : Math.max(this.choresAt, now)
    if (loadAt <= soon) return this.chore(this.supervisor.load())
    const tidyAt =
      loaded && ledger.isUntidy ? Math.max(this.choresAt, leaving ? now : this.usedAt + TIDY_MILLIS) : Infinity
    if (tidyAt <= soon) return this.chore(this.supervisor.tidy())

    const isSending = ledger.undelivered.length > 0 && !(isHandingOver && ledger.isStalled)
    const hasChores = !loaded || tidyAt !== Infinity || (retries !== undefined && retries.size > 0)
    const idleAt = hasChores ? Infinity : this.usedAt + host.behavior.limits.idleTimeout
    const sleepAt = isSending ? Infinity : leaving ? now : idleAt
    if (sleepAt <= soon) return this.sleep()
    // Waking early is harmless, and spares the timer's heap a move for each message.
    const at = Math.min(ringAt, loadAt, tidyAt, sleepAt)
    if (at < timer.at) timer.setAt(at)
    if (alarm !== undefined) host.dateWatch.watchUntil(alarm.at)
    return undefined
  }

  private nextAlarm(now: number): Alarm | undefined {
    const { ledger, retries } = this
    return retries === undefined ? firstAlarm(ledger.agenda) : retries.first(ledger.agenda.alarms, this.date() - now)
  }

  private take({ message, reply }: Delivery, now: number): Effect.Effect<void> {
    const { host, supervisor } = this
    this.usedAt = now
    if (host.stopping) return Effect.sync(() => reply(host.unavailable("stopping")))
    if (now + SLACK < supervisor.restartsAt)
      return Effect.sync(() => reply(host.unavailable("restarting", Math.ceil(supervisor.restartsAt - now))))
    const cutOff = (): Effect.Effect<void> => Effect.sync(() => reply(host.cutOff()))
    return Effect.map(Effect.onInterrupt(supervisor.attempt(message, undefined), cutOff), reply)
  }

  private ring(alarm: Alarm, now: number): Effect.Effect<void> {
    this.rang = true
    this.usedAt = now
    return Effect.map(this.supervisor.attempt({ name: alarm.message, input: alarm.input }, alarm), (outcome) => {
      if (outcome._tag === "Replied" || outcome._tag === "Declared") return
      if (outcome._tag === "MessageRefused")
        this.host.log("Error", "An alarm cannot be delivered.", this.key, Cause.fail(outcome))
      this.retries ??= new Retries()
      this.retries.failed(alarm, this.timer.now())
    })
  }

  /** Nobody waits for a chore, so one that fails is tried again later. */
  private chore(work: Effect.Effect<Outcome | undefined>): Effect.Effect<void> {
    return Effect.map(work, (failure) => {
      if (failure !== undefined) this.choresAt = this.timer.now() + backoff(this.choreFailures++)
      // A store that can be read may still refuse each write.
      else if (!this.ledger.isUntidy) this.choreFailures = 0
    })
  }

  private sleep(): Effect.Effect<void> {
    const { host, ledger, supervisor } = this
    return Effect.map(supervisor.release(), () => {
      this.leaving = host.stopping
      if (this.mailbox.length > 0) return
      // One that is sent away early may not know what the store holds for it, and has to come back and look.
      const isSettled = supervisor.loaded && !ledger.isUntidy && !this.retries?.size
      this.timer.clear()
      ledger.close()
      host.remove(this, isSettled ? ledger.wakeAt : this.date() + TIDY_MILLIS)
    })
  }

  private date(): number {
    return this.host.runtime.clock.currentTimeMillisUnsafe()
  }
}
