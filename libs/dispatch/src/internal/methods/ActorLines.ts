// Keeps one connection's messages to one actor in order: while their access is checked, and when one has to be resent.
import type * as Clock from "effect/Clock"
import type { ActorUnavailable } from "weft/actors"
import { addressText, type Host, type Message, type Outcome } from "#actors"
import { monotonicMillis } from "#runtime"

/** How long a client has, beyond the wait that it was given, to send a refused message again. */
const RESEND_MILLIS = 2000
const MIN_RETRY_MILLIS = 250
const SWEEP_AT = 256
/** Refused messages whose order is remembered. */
const MAX_HELD = 256

/** One message's place. */
export interface Ticket {
  /** Access is granted. It is posted once those ahead of it have been. */
  post(reply: (outcome: Outcome) => void): void
  /** Its request has ended, one way or another. */
  leave(): void
}

interface Entry {
  readonly message: Message
  reply: ((outcome: Outcome) => void) | undefined
  withdraw: (() => void) | undefined
}

class Line {
  readonly entries: Array<Entry> = []
  /** Refused messages that the client will send again, in order. Any but the first is refused, lest it overtake them. */
  hold:
    | { readonly ids: Array<string>; readonly until: number; readonly reason: ActorUnavailable["reason"] }
    | undefined = undefined
  private flushing = false
  private readonly host: Host
  private readonly key: string
  private readonly clock: Clock.Clock

  constructor(host: Host, key: string, clock: Clock.Clock) {
    this.host = host
    this.key = key
    this.clock = clock
  }

  get isSpent(): boolean {
    return this.entries.length === 0 && (this.hold === undefined || this.hold.until <= monotonicMillis(this.clock))
  }

  flush(): void {
    if (this.flushing) return
    this.flushing = true
    for (;;) {
      const next = this.entries.find(({ withdraw }) => withdraw === undefined)
      if (next?.reply === undefined) break
      this.post(next)
    }
    this.flushing = false
  }

  remove(entry: Entry): boolean {
    const index = this.entries.indexOf(entry)
    if (index >= 0) this.entries.splice(index, 1)
    return index >= 0
  }

  private post(entry: Entry): void {
    const { once } = entry.message
    if (this.hold !== undefined && this.hold.until <= monotonicMillis(this.clock)) this.hold = undefined
    if (this.hold !== undefined && once !== undefined) {
      const { ids, until, reason } = this.hold
      if (ids[0] !== once) {
        if (ids.length < MAX_HELD && !ids.includes(once)) ids.push(once)
        // The wait that is left of the first refusal, not the whole of it again.
        const left = Math.ceil(until - RESEND_MILLIS - monotonicMillis(this.clock))
        return this.answer(entry, this.host.unavailable(reason, Math.max(MIN_RETRY_MILLIS, left)))
      }
      ids.shift()
      if (ids.length === 0) this.hold = undefined
    }
    const posted = this.host.post(this.key, entry.message, (outcome) => this.settle(entry, outcome))
    if (typeof posted === "function") entry.withdraw = posted
    else this.settle(entry, posted)
  }

  private settle(entry: Entry, outcome: Outcome): void {
    const { once } = entry.message
    const index = this.entries.indexOf(entry)
    const willResend = outcome._tag === "ActorUnavailable" || outcome._tag === "OutcomeUnknown"
    if (!willResend || once === undefined || index < 0) return this.answer(entry, outcome)
    const refusal = outcome._tag === "ActorUnavailable" ? outcome : this.host.unavailable("store")
    // Those behind it in the mailbox have not begun, since an actor answers one turn before it starts the next.
    const behind = this.entries
      .slice(index + 1)
      .filter((other) => other.withdraw !== undefined && other.message.once !== undefined)
    const ids = new Set([once, ...behind.map((other) => other.message.once!), ...(this.hold?.ids ?? [])])
    const until = monotonicMillis(this.clock) + refusal.retryAfterMillis + RESEND_MILLIS
    this.hold = { ids: [...ids].slice(0, MAX_HELD), until, reason: refusal.reason }
    for (const other of behind) other.withdraw!()
    this.answer(entry, outcome)
    // In a cluster they may have travelled with it, and then their outcome is as unknown as its own.
    for (const other of behind) this.answer(other, this.host.runtime.placement === undefined ? refusal : outcome)
  }

  private answer(entry: Entry, outcome: Outcome): void {
    if (this.remove(entry)) entry.reply!(outcome)
  }
}

export class ActorLines {
  private readonly lines = new Map<string, Line>()
  private readonly clock: Clock.Clock
  private sweepAt = SWEEP_AT

  constructor(clock: Clock.Clock) {
    this.clock = clock
  }

  enter(host: Host, key: string, message: Message): Ticket {
    const name = addressText(host.behavior.name, key)
    const line = this.lines.get(name) ?? this.open(name, host, key)
    const entry: Entry = { message, reply: undefined, withdraw: undefined }
    line.entries.push(entry)
    return {
      post(reply) {
        entry.reply = reply
        line.flush()
      },
      leave: () => {
        if (line.remove(entry)) entry.withdraw?.()
        line.flush()
        if (line.isSpent && this.lines.get(name) === line) this.lines.delete(name)
      }
    }
  }

  private open(name: string, host: Host, key: string): Line {
    if (this.lines.size >= this.sweepAt) {
      for (const [other, line] of this.lines) if (line.isSpent) this.lines.delete(other)
      this.sweepAt = SWEEP_AT + 2 * this.lines.size
    }
    const line = new Line(host, key, this.clock)
    this.lines.set(name, line)
    return line
  }
}
