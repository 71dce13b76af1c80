// One actor's last commit, and the making of its next.
import * as Effect from "effect/Effect"
import { releaseSequence } from "#hub"
import type { StoreError } from "../../errors.ts"
import {
  type Agenda,
  type Alarm,
  countOnce,
  emptyAgenda,
  firstAlarm,
  internalOnceBytes,
  type Letter,
  newSender,
  onceBytes
} from "../store/agenda.ts"
import { Courier } from "../outbox/OutboxRelay.ts"
import type { Host } from "../Host.ts"
import type { Address, Commit, OnceRecord, Row } from "../store/Store.ts"
import type { Turn } from "../turn/Turn.ts"

const ONCE_MILLIS = 10 * 60_000
// Roughly what a once record takes besides its reply.
const ONCE_BYTES = 128
const TOMBSTONE_MILLIS = 24 * 60 * 60_000
/** An outbox is stored as this long overdue, so that it is also due by a clock that is behind, or is set back. */
const SKEW_MILLIS = 24 * 60 * 60_000
const UNREAD = Symbol()
const NONE: ReadonlyArray<Letter> = []

/** What a turn leaves behind. With no `turn`, only the rest of it and the clearing of the outbox. */
export interface Change {
  readonly turn?: Turn | undefined
  readonly alarms: ReadonlyArray<Alarm>
  readonly once?: (Omit<OnceRecord, "expiresAt"> & { readonly isInternal: boolean }) | undefined
}

export class Ledger {
  agenda: Agenda = emptyAgenda
  private row: Row | undefined = undefined
  private value: unknown = UNREAD
  private courier: Courier | undefined = undefined
  private readonly host: Host
  private readonly address: Address
  private readonly onDelivered: () => void

  constructor(host: Host, key: string, onDelivered: () => void) {
    this.host = host
    this.address = { type: host.behavior.name, key }
    this.onDelivered = onDelivered
  }

  /** Throws if it cannot be read. */
  get state(): unknown {
    if (this.value === UNREAD) this.value = this.host.behavior.readState(this.address.key, this.row)
    return this.value
  }

  get undelivered(): ReadonlyArray<Letter> {
    return this.courier?.letters ?? NONE
  }

  /** Whether the store still holds letters that have been delivered. */
  get isUntidy(): boolean {
    return this.agenda.outbox.length > this.undelivered.length
  }

  /** Whether every target of what is undelivered has turned a letter down. */
  get isStalled(): boolean {
    return this.courier?.isStalled ?? true
  }

  /** Whether `state` is at hand, and so cannot throw. */
  get isRead(): boolean {
    return this.value !== UNREAD
  }

  get wakeAt(): number | undefined {
    return this.row?.wakeAt
  }

  outboxIsFull(from: string | undefined): boolean {
    return this.courier?.isFull(from) ?? false
  }

  /** Internal records and the user's each have `maxOnceBytes` to themselves. */
  onceIsFull(isInternal: boolean): boolean {
    const now = this.now()
    const internal = internalOnceBytes(this.agenda, now)
    return (isInternal ? internal : onceBytes(this.agenda, now) - internal) >= this.host.behavior.limits.maxOnceBytes
  }

  /** A turn that failed may have changed the state in place, so it is read from the commit again. */
  rollBack(): void {
    this.value = UNREAD
  }

  load(): Effect.Effect<void, StoreError> {
    return Effect.map(this.host.runtime.store.load(this.address), (row) => {
      const agenda = row === undefined ? emptyAgenda : (JSON.parse(row.agenda) as Agenda)
      this.adopt(row, agenda, agenda.outbox)
      this.value = UNREAD
    })
  }

  findOnce(id: string): Effect.Effect<OnceRecord | undefined, StoreError> {
    // If another writer has added a record since, our commit fails and we look again.
    if (onceBytes(this.agenda, this.now()) === 0) return Effect.undefined
    return Effect.map(this.host.runtime.store.findOnce(this.address, id), (record) =>
      record !== undefined && record.expiresAt >= this.now() ? record : undefined
    )
  }

  /** Whether the state in hand is still the latest, so that an answer drawn from it is true. */
  check(): Effect.Effect<boolean, StoreError> {
    return this.host.runtime.store.commit(this.address, { expected: this.row?.version ?? 0 })
  }

  /** Throws, before anything is written, for a state that cannot be stored. The Effect gives false to a stale writer. */
  prepare({ turn, alarms, once }: Change): Effect.Effect<boolean, StoreError> {
    const before = this.agenda
    const now = this.now()
    // Starting from the time, so that a store that went back to a backup uses no number that a hub has already seen.
    let sequence = turn?.letters.length ? Math.max(before.sequence, now * 1000) : before.sequence
    const letters = turn?.letters.map((letter): Letter => ({ ...letter, sequence: ++sequence })) ?? NONE
    const record = once && { id: once.id, digest: once.digest, reply: once.reply, expiresAt: now + ONCE_MILLIS }
    const agenda: Agenda = {
      sender: before.sender === "" && sequence > 0 ? newSender() : before.sender,
      sequence,
      outbox: letters.length === 0 ? this.undelivered : [...this.undelivered, ...letters],
      alarms,
      once:
        once === undefined
          ? before.once
          : countOnce(before, now, now + ONCE_MILLIS, ONCE_BYTES + once.reply.length, once.isInternal)
    }
    const written = turn?.stateChange === "set" ? this.host.behavior.writeState(turn.state) : undefined
    const state = turn?.stateChange === undefined ? this.row?.state : written?.text
    // The next turn gets what was stored, not what was set, so that it sees the same whether or not the actor sleeps.
    const value = written === undefined ? turn?.state : written.value
    const wakeAt = agenda.outbox.length > 0 ? now - SKEW_MILLIS : firstAlarm(agenda)?.at
    const isSame = letters.length === 0 && record === undefined && alarms === before.alarms && !this.isUntidy
    const row: Row = {
      // Starting from the time keeps a version from coming round again after its row has been purged.
      version: (this.row?.version ?? now * 1000) + 1,
      state,
      stateVersion:
        (turn?.stateChange === undefined ? this.row?.stateVersion : undefined) ?? this.host.behavior.version,
      agenda: isSame && this.row !== undefined ? this.row.agenda : JSON.stringify(agenda),
      wakeAt,
      purgeAt: state === undefined && wakeAt === undefined ? now + TOMBSTONE_MILLIS : undefined
    }
    const commit: Commit = { expected: this.row?.version ?? 0, row, once: record }
    return Effect.map(this.host.runtime.store.commit(this.address, commit), (committed) => {
      if (!committed) return false
      if (turn !== undefined) this.value = value
      // Some of the older letters may have been delivered while the store was busy.
      this.adopt(
        row,
        isSame ? before : agenda,
        letters.length === 0 ? this.undelivered : [...this.undelivered, ...letters]
      )
      if (before.outbox.length > 0) this.releaseCleared(before, agenda)
      return true
    })
  }

  close(): void {
    this.courier?.stop()
  }

  private adopt(row: Row | undefined, agenda: Agenda, letters: ReadonlyArray<Letter>): void {
    this.row = row
    this.agenda = agenda
    if (letters.length > 0) this.courier ??= new Courier(this.host, this.address.key, this.onDelivered)
    this.courier?.carry(agenda.sender, letters)
  }

  /** A publish that has left the stored outbox is never sent again, so the hub need not watch for a repeat. */
  private releaseCleared({ sender, outbox }: Agenda, after: Agenda): void {
    // Both lists are in order of sequence.
    let kept = 0
    for (const letter of outbox) {
      if (letter.sequence === after.outbox[kept]?.sequence) kept++
      else if ("topic" in letter) releaseSequence(this.host.hub, letter, { sender, sequence: letter.sequence })
    }
  }

  private now(): number {
    return Math.floor(this.host.runtime.clock.currentTimeMillisUnsafe())
  }
}
