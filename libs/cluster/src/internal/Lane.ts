// This node's messages to one actor. Only one parcel is under way at a time, which is what keeps their order when
// effect/cluster delivers twice or moves the actor.
import * as Effect from "effect/Effect"
import { randomBytes } from "node:crypto"
import { OutcomeUnknown } from "weft"
import type { Host, Message, Outcome } from "#actors"
import { monotonicMillis } from "#runtime"
import type { Parcel, Receipt } from "./parcel.ts"

const MAX_PARCEL_MESSAGES = 64
const MAX_PARCEL_BYTES = 1024 * 1024

const STEM = randomBytes(12).toString("base64url")
let made = 0
const newId = (): string => `${STEM}${(made++).toString(36)}`

interface Entry {
  readonly message: Message
  readonly bytes: number
  readonly postedAt: number
  reply: ((outcome: Outcome) => void) | undefined
  /** Whether it went out with no word of what became of it. */
  inDoubt: boolean
}

export interface Route {
  /**
   * Fails if there was no answer, in which case any of the messages may have had its turn. Calls `onDoubt` if the answer
   * may be to a second copy.
   */
  send(parcel: Parcel, onDoubt: () => void): Effect.Effect<Receipt, unknown>
  readonly timeoutMillis: number
}

/** Trouble that passes by itself, and that callers should not see. */
const passes = (outcome: Outcome): boolean =>
  outcome._tag === "OutcomeUnknown" ||
  (outcome._tag === "ActorUnavailable" && ["stopping", "contended", "store"].includes(outcome.reason))

export class Lane {
  private readonly entries: Array<Entry> = []
  /** How many of the first entries are under way. */
  private sent = 0
  private readonly host: Host
  private readonly key: string
  private readonly route: Route

  constructor(host: Host, key: string, route: Route) {
    this.host = host
    this.key = key
    this.route = route
  }

  add(message: Message, reply: (outcome: Outcome) => void): Outcome | (() => void) {
    if (this.entries.length - this.sent >= this.host.behavior.limits.maxMailboxMessages)
      return this.host.unavailable("mailbox full")
    const bytes = JSON.stringify(message.input ?? null).length
    const entry: Entry = {
      message: { ...message, routed: newId() },
      bytes,
      postedAt: this.now(),
      reply,
      inDoubt: false
    }
    this.entries.push(entry)
    return () => {
      const index = this.entries.indexOf(entry)
      entry.reply = undefined
      if (index >= this.sent) this.entries.splice(index, 1)
    }
  }

  /** Runs until nothing is left, and then calls `onEmpty`. */
  run(onEmpty: () => void): Effect.Effect<void> {
    const step = (parcel: Parcel | undefined, failures: number, troubleSince: number): Effect.Effect<void> =>
      Effect.suspend(() => {
        if (this.entries.length === 0) return Effect.sync(onEmpty)
        const next = parcel ?? this.pack()
        const again = (same: Parcel | undefined, outcome?: Outcome): Effect.Effect<void> => {
          const since = Math.min(troubleSince, this.now())
          if (this.giveUp(since, outcome)) same = undefined
          return Effect.andThen(Effect.sleep(Math.min(500, 20 * 2 ** failures)), step(same, failures + 1, since))
        }
        const sentAt = this.now()
        const doubt = (): void => {
          for (const entry of this.entries.slice(0, this.sent)) entry.inDoubt = true
        }
        return Effect.matchCauseEffect(this.route.send(next, doubt), {
          onFailure: () => {
            doubt()
            troubleSince = Math.min(troubleSince, sentAt)
            return again(next)
          },
          onSuccess: (receipt) => {
            const trouble = this.unpack(receipt)
            if (receipt.length > 1) troubleSince = Infinity
            return receipt.length > 0 && trouble === undefined
              ? step(undefined, 0, Infinity)
              : again(undefined, trouble)
          }
        })
      })
    return Effect.onInterrupt(step(undefined, 0, Infinity), () => Effect.sync(() => this.abandon()))
  }

  private pack(): Parcel {
    let bytes = 0
    this.sent = 0
    for (const { message, bytes: size } of this.entries) {
      bytes += size
      if (this.sent === MAX_PARCEL_MESSAGES || (this.sent > 0 && bytes > MAX_PARCEL_BYTES)) break
      this.sent++
      // A turn waits for this one. Its answer must not wait for later messages, whose turns might ask that actor.
      if (message.chain !== undefined) break
      // This one leaves no record unless it writes, so it must not come round again behind later ones.
      if (message.once === undefined && this.host.behavior.messages.get(message.name)?.call.idempotent) break
    }
    const messages = this.entries.slice(0, this.sent).map(({ message }) => message)
    return { id: newId(), actor: this.host.behavior.name, key: this.key, messages }
  }

  /** Answers what is settled, and gives the trouble that stopped the rest, if any. */
  private unpack(receipt: Receipt): Outcome | undefined {
    const trouble = receipt.find(passes)
    const settled = this.entries.splice(0, trouble === undefined ? receipt.length : receipt.indexOf(trouble))
    this.sent = 0
    if (trouble?._tag === "OutcomeUnknown") this.entries[0].inDoubt = true
    settled.forEach((entry, index) => answer(entry, receipt[index]))
    return trouble
  }

  /** Fails those that have waited too long. Says whether any did. */
  private giveUp(troubleSince: number, outcome: Outcome | undefined): boolean {
    const latest = this.now() - this.route.timeoutMillis
    const count = this.entries.findLastIndex(({ postedAt }) => Math.max(postedAt, troubleSince) <= latest) + 1
    if (count > 0) this.sent = 0
    for (const entry of this.entries.splice(0, count))
      answer(entry, outcome?._tag === "ActorUnavailable" ? outcome : this.host.unavailable("unreachable", 1000))
    return count > 0
  }

  private abandon(): void {
    this.entries.splice(0).forEach((entry, index) => {
      entry.inDoubt ||= index < this.sent
      answer(entry, this.host.unavailable("stopping"))
    })
  }

  private now(): number {
    return monotonicMillis(this.host.runtime.clock)
  }
}

// "Unavailable" promises that nothing was committed, which an earlier attempt may have been.
const answer = ({ reply, inDoubt }: Entry, outcome: Outcome): void =>
  reply?.(inDoubt && outcome._tag === "ActorUnavailable" ? new OutcomeUnknown({ reason: "timeout" }) : outcome)
