// One actor's latest commit, held in memory, and the only code that writes that actor in the store. A commit succeeds
// only if the stored version is still the one that was loaded. So a process whose copy is out of date can never
// overwrite another's work.
import { randomBytes } from "node:crypto"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { OutcomeUnknown } from "weft"
import { shortLived } from "#runtime"
import type { StoreError } from "../../errors.ts"
import { warnOfDroppedFields } from "../definition/droppedFields.ts"
import type { Written } from "../definition/StoredSchema.ts"
import type { Environment } from "../Environment.ts"
import type { Outcome } from "../message.ts"
import { OutboxRelay, type RelayEnvironment } from "../outbox/OutboxRelay.ts"
import { type Address, type EntryChanges, type OnceRecord, type Row, wroteNothing } from "../store/Store.ts"
import * as Agenda from "./agenda.ts"
import { type RoutedRecord, RoutedRecords } from "./RoutedRecords.ts"

/**
 * A row with an outbox is stored as overdue by this much, so that it is due even by a clock that is behind or set back.
 */
const CLOCK_SKEW_MILLIS = 24 * 60 * 60_000
const NOT_DECODED = Symbol()
const NO_MESSAGES: ReadonlyArray<Agenda.OutboxMessage> = []
const NO_RECORDS: ReadonlyArray<RoutedRecord> = []

/** Identifies a message in its once record. */
export interface OnceKey extends Pick<OnceRecord, "id" | "digest"> {
  /** Whether weft made the id itself, for a tell or for routing. Otherwise a user gave it. */
  readonly isInternal: boolean
  /** The message's `routed` id, if routing is the only reason for the record. */
  readonly routed: string | undefined
}

/** What a successful handler did to the state, the entries and the outbox. */
export interface TurnChanges {
  readonly state: unknown
  readonly stateChange: "set" | "deleted" | undefined
  /** Whether it deleted the actor, even if it then set a state. */
  readonly wasDeleted: boolean
  /** Undefined if it did nothing that could affect an entry. */
  entryChanges(): EntryChanges | undefined
  readonly outgoing: ReadonlyArray<Agenda.Publish | Agenda.Tell>
}

/** What one commit stores. Every commit also clears the delivered messages from the stored outbox. */
export interface Change {
  readonly turn?: TurnChanges | undefined
  /** All of the alarms that the actor has afterwards. */
  readonly alarms: ReadonlyArray<Agenda.Alarm>
  readonly once?: (OnceKey & { readonly reply: string }) | undefined
}

/** Why a commit did not go through: the error for the message's sender, or "conflict" if another process came first. */
export type CommitFailure = Outcome | "conflict"

export class CommittedState {
  /** Whether this is believed to be the latest commit. Set it to false to have the row read again. */
  isLoaded = false
  agenda = Agenda.emptyAgenda
  /** Delivers the outbox. It is created for the first publish or tell, since many actors make none. */
  relay: OutboxRelay | undefined = undefined
  /** The records that this actor has stored for routed messages. It is created for the first of them. */
  routedRecords: RoutedRecords | undefined = undefined
  /** The state as handlers see it. Read it only when `isDecoded`. */
  state: unknown = NOT_DECODED
  private row: Row | undefined = undefined
  /** False once the row's state is known to have only fields that the schema knows. So it is checked once a load. */
  private mayHaveUnknownFields = true
  private readonly environment: RelayEnvironment & Pick<Environment, "replicas">
  private readonly address: Address
  private readonly onRelayIdle: () => void

  /** `onRelayIdle` is passed on to the `OutboxRelay`. */
  constructor(environment: CommittedState["environment"], key: string, onRelayIdle: () => void) {
    this.environment = environment
    this.address = { type: environment.behavior.name, key }
    this.onRelayIdle = onRelayIdle
  }

  get isDecoded(): boolean {
    return this.state !== NOT_DECODED
  }

  get undelivered(): ReadonlyArray<Agenda.OutboxMessage> {
    return this.relay?.messages ?? NO_MESSAGES
  }

  /** Whether the stored outbox still holds messages that have been delivered. */
  get needsCleanup(): boolean {
    return this.agenda.outbox.length > this.undelivered.length
  }

  /** The version of the actor's row, or 0 if it has none. */
  get version(): number {
    return this.row?.version ?? 0
  }

  /** The length of the text that the state and the agenda are stored as. */
  get textLength(): number {
    return this.row === undefined ? 0 : (this.row.state?.length ?? 0) + this.row.agenda.length
  }

  get wakeAt(): number | undefined {
    return this.row?.wakeAt
  }

  /** The alarms that are left once `fired` has fired. */
  alarmsWithout(fired: Agenda.Alarm | undefined): ReadonlyArray<Agenda.Alarm> {
    return fired === undefined ? this.agenda.alarms : this.agenda.alarms.filter((alarm) => alarm !== fired)
  }

  /** Whether there is no room for this once record. Internal records and users' records each get `maxOnceBytes`. */
  isOnceFull({ isInternal }: OnceKey): boolean {
    const now = this.now()
    const internal = Agenda.internalOnceBytes(this.agenda, now)
    const removable = this.routedRecords?.removableBytes ?? 0
    const bytes = isInternal ? internal - removable : Agenda.onceBytes(this.agenda, now) - internal
    return bytes >= this.environment.behavior.limits.maxOnceBytes
  }

  /** Reads the row, unless it is loaded, and resumes delivery of its outbox. Returns the reason if it fails. */
  load(): Effect.Effect<Outcome | undefined> {
    if (this.isLoaded) return Effect.undefined
    const loading = Effect.map(this.environment.store.load(this.address), (row) => {
      const agenda = row === undefined ? Agenda.emptyAgenda : (JSON.parse(row.agenda) as Agenda.Agenda)
      // After a commit that this actor knows nothing of, the agenda may no longer count these records. They expire.
      if (row?.version !== this.row?.version) this.routedRecords = undefined
      this.mayHaveUnknownFields ||= row?.version !== this.row?.version
      this.adopt(row, agenda, agenda.outbox)
      this.relay?.deliver()
      this.state = NOT_DECODED
      this.isLoaded = true
      return undefined
    })
    return Effect.catchCause(loading, (cause) => {
      const error = cause.reasons.find(Cause.isFailReason)?.error
      return Effect.succeed(error ? this.storeFailed(error, false) : this.unreadable(cause))
    })
  }

  /** Makes `state` available. Returns the reason if the stored state cannot be decoded. */
  decode(): Outcome | undefined {
    try {
      if (!this.isDecoded) this.state = this.environment.behavior.readState(this.address.key, this.row)
      return undefined
    } catch (error) {
      return this.unreadable(Cause.die(error))
    }
  }

  /** Forgets the decoded state, because a turn that was not committed may have changed it in place. */
  rollBack(): void {
    this.state = NOT_DECODED
  }

  /**
   * Returns the once record with this id, unless it has expired. If the store fails, fails with the sender's outcome.
   */
  findOnce(id: string): Effect.Effect<OnceRecord | undefined, Outcome> {
    // The agenda shows when there are no records. If another process has added one since, the turn's commit conflicts.
    if (Agenda.onceBytes(this.agenda, this.now()) === 0) return Effect.undefined
    return Effect.mapBoth(this.environment.store.findOnce(this.address, id), {
      onSuccess: (record) => (record !== undefined && record.expiresAt >= this.now() ? record : undefined),
      onFailure: (error) => this.storeFailed(error, false)
    })
  }

  /** Checks, without writing, that this is still the latest commit. Returns undefined if it is. */
  checkVersion(): Effect.Effect<CommitFailure | undefined> {
    return Effect.match(this.environment.store.commit(this.address, { expected: this.version }), {
      onSuccess: (isLatest) => (isLatest ? undefined : this.conflict()),
      onFailure: (error) => this.storeFailed(error, false)
    })
  }

  /**
   * Stores the change, and returns undefined if that succeeded. The caller then starts delivery with `relay.deliver()`.
   * If the new state cannot be stored, this throws before it returns an Effect, and nothing is written.
   */
  commit({ turn, alarms, once }: Change): Effect.Effect<CommitFailure | undefined> {
    const { behavior, store, replicas } = this.environment
    const before = this.agenda
    const now = this.now()

    // Sequences start from the time, so that a store restored from a backup reuses none that a hub has already seen.
    let sequence = turn?.outgoing.length ? Math.max(before.sequence, now * 1000) : before.sequence
    const added = turn?.outgoing.map((message) => ({ ...message, sequence: ++sequence })) ?? NO_MESSAGES
    const entries = turn?.entryChanges()
    const setsEntry = entries?.writes.some(({ json }) => json !== undefined)
    const settled = (once && this.routedRecords?.removable()) ?? NO_RECORDS
    const agenda: Agenda.Agenda = {
      hasEntries: setsEntry ? true : entries?.clear ? undefined : before.hasEntries,
      sender: before.sender === "" && sequence > 0 ? randomBytes(12).toString("base64url") : before.sender,
      sequence,
      outbox: this.undeliveredWith(added),
      alarms,
      once:
        once === undefined
          ? before.once
          : Agenda.countOnce(Agenda.uncountOnce(before.once, settled), now, once.reply, once.isInternal)
    }
    const isSameAgenda =
      added.length === 0 &&
      once === undefined &&
      alarms === before.alarms &&
      !this.needsCleanup &&
      agenda.hasEntries === before.hasEntries

    const written = turn?.stateChange === "set" ? this.writeState(turn) : undefined
    const isSameState = turn?.stateChange === undefined
    const state = isSameState ? this.row?.state : written?.text
    const wakeAt = agenda.outbox.length > 0 ? now - CLOCK_SKEW_MILLIS : Agenda.firstAlarm(agenda)?.at
    const row: Row = shortLived({
      // Versions start from the time too, so that none is used again after the actor's row has been purged.
      version: (this.row?.version ?? now * 1000) + 1,
      state,
      stateVersion: isSameState && this.row !== undefined ? this.row.stateVersion : behavior.version,
      agenda: isSameAgenda && this.row !== undefined ? this.row.agenda : JSON.stringify(agenda),
      wakeAt,
      purgeAt:
        state === undefined && wakeAt === undefined && !agenda.hasEntries ? now + Agenda.TOMBSTONE_MILLIS : undefined
    })
    // The next turn gets the state as it was stored, not as it was set, so that sleeping makes no difference to it.
    const nextState = written === undefined ? turn?.state : written.value

    const record = once && { id: once.id, digest: once.digest, reply: once.reply, expiresAt: now + Agenda.ONCE_MILLIS }
    const keepsAgenda =
      row.agenda === this.row?.agenda && wakeAt === this.row.wakeAt && row.purgeAt === this.row.purgeAt
    const removedOnce = settled.length === 0 ? undefined : settled.map(({ id }) => id)
    const commit = {
      expected: this.version,
      row,
      keepsState: isSameState,
      keepsAgenda,
      entries,
      once: record,
      removedOnce
    }
    return Effect.match(store.commit(this.address, commit), {
      onFailure: (error) => this.storeFailed(error, !wroteNothing(error)),
      onSuccess: (isCommitted) => {
        if (!isCommitted) return this.conflict()
        const replaced = this.row
        if (turn !== undefined) this.state = nextState
        if (written !== undefined) this.noteWritten(written)
        // This is not `agenda.outbox`, because more messages may have been delivered while the store was writing.
        this.adopt(row, isSameAgenda ? before : agenda, this.undeliveredWith(added))
        this.relay?.releaseCleared(before, agenda)
        this.routedRecords?.removed(settled)
        if (once?.routed !== undefined)
          (this.routedRecords ??= new RoutedRecords(behavior.limits.maxOnceBytes)).add(once.routed, record!)
        if (behavior.views.size > 0)
          replicas.onCommit(this.address.key, { before: replaced, after: row, isSameState, encoded: written?.json })
        return undefined
      }
    })
  }

  /** Clears delivered messages from the stored outbox. Returns the reason if the store fails. */
  cleanUp(): Effect.Effect<Outcome | undefined> {
    return Effect.map(this.commit({ alarms: this.agenda.alarms }), (failure) =>
      failure === "conflict" ? undefined : failure
    )
  }

  /** Notes that another process has committed, so that the row is read again. */
  conflict(): "conflict" {
    this.isLoaded = false
    return "conflict"
  }

  /** Logs the error, and returns the outcome for the sender of the message. */
  storeFailed(error: StoreError, mayHaveWritten: boolean): Outcome {
    const { reporter } = this.environment
    this.isLoaded = false
    const ref = reporter.logTurn("Error", "The actors' store failed.", this.address.key, Cause.fail(error))
    return mayHaveWritten ? new OutcomeUnknown({ reason: "store", ref }) : reporter.unavailable("store", 1000)
  }

  private writeState({ state, wasDeleted }: TurnChanges): Written {
    const { row } = this
    const isChecked = this.mayHaveUnknownFields && !wasDeleted && row?.state !== undefined
    const replaced = isChecked ? { json: row.state, version: row.stateVersion } : undefined
    return this.environment.behavior.stateSchema.write(state, replaced)
  }

  private noteWritten({ hasUnknownFields = false, dropped }: Written): void {
    const { behavior, reporter } = this.environment
    this.mayHaveUnknownFields = hasUnknownFields
    if (dropped !== undefined)
      warnOfDroppedFields(
        reporter,
        this.address.key,
        behavior.stateSchema.versioning,
        dropped,
        hasUnknownFields ? "kept" : "value"
      )
  }

  private undeliveredWith(added: ReadonlyArray<Agenda.OutboxMessage>): ReadonlyArray<Agenda.OutboxMessage> {
    return added.length === 0 ? this.undelivered : [...this.undelivered, ...added]
  }

  private adopt(row: Row | undefined, agenda: Agenda.Agenda, undelivered: ReadonlyArray<Agenda.OutboxMessage>): void {
    this.row = row
    this.agenda = agenda
    if (undelivered.length > 0) this.relay ??= new OutboxRelay(this.environment, this.address.key, this.onRelayIdle)
    this.relay?.replace(agenda.sender, undelivered)
  }

  private unreadable(cause: Cause.Cause<unknown>): Outcome {
    return this.environment.reporter.turnFailed("state", this.address.key, cause)
  }

  private now(): number {
    return Math.floor(this.environment.clock.currentTimeMillisUnsafe())
  }
}
