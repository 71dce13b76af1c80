// Reads everything that a store holds for some types of actor, as their definitions would, and notes what goes wrong.
// It only reads, a page at a time, so it can run beside the program that is using the store.
import * as Effect from "effect/Effect"
import { clip } from "#runtime"
import type { StoreError } from "../../errors.ts"
import { decodeKey, FIRST_KEY, LAST_KEY } from "../collections/entryKeys.ts"
import type { Behavior, NestedValue } from "../definition/Behavior.ts"
import { readStored, type StoredText, unknownFieldsOf, type VersionedCodec } from "../definition/readStored.ts"
import { formatPaths } from "../definition/unknownFields.ts"
import type { Agenda } from "../state/agenda.ts"
import { endOfPrefix, keyAfter } from "../store/keyOrder.ts"
import { type Address, isStored, type Row, type Store, type Wakeup } from "../store/Store.ts"
import type { DryRunProblem } from "./Report.ts"

const PAGE_SIZE = 256
const ENTRY_PAGE = { limit: 1000, maxBytes: 1024 * 1024, reverse: false, to: LAST_KEY }
/** How many actors are read at once. Each may have a large state. */
const CONCURRENCY = 8

/** Where a value is. `label` names it among the actor's others of its kind. */
interface Place extends Address {
  readonly kind: DryRunProblem["kind"]
  readonly label: string
}

const UNREADABLE = Symbol()

export class StoreCheck {
  actors = 0
  private readonly store: Store
  private readonly types: ReadonlyMap<string, Behavior>
  private readonly onProblem: (problem: DryRunProblem) => void

  constructor(store: Store, types: StoreCheck["types"], onProblem: StoreCheck["onProblem"]) {
    this.store = store
    this.types = types
    this.onProblem = onProblem
  }

  run(): Effect.Effect<void, StoreError> {
    const checkType = (type: string) => Effect.andThen(this.checkListed(type, ""), this.checkUnlisted(type, undefined))
    return Effect.forEach(this.types.keys(), checkType, { discard: true })
  }

  private checkListed(type: string, from: string): Effect.Effect<void, StoreError> {
    const page = Effect.suspend(() => this.store.list(type, { from, to: endOfPrefix(""), limit: PAGE_SIZE }))
    return Effect.flatMap(Effect.uninterruptible(page), (keys) =>
      keys.length === 0
        ? Effect.void
        : Effect.andThen(
            this.checkActors(type, keys, () => true),
            this.checkListed(type, keyAfter(keys.at(-1)!))
          )
    )
  }

  /** An actor that has only alarms or an outbox is not listed, but has a time at which to wake. */
  private checkUnlisted(type: string, after: Wakeup | undefined): Effect.Effect<void, StoreError> {
    const page = Effect.suspend(() => this.store.wakes(type, after, PAGE_SIZE))
    return Effect.flatMap(Effect.uninterruptible(page), (wakeups) => {
      const checking = this.checkActors(
        type,
        wakeups.map(({ key }) => key),
        (row) => !isStored(row)
      )
      // On a live store, alarms that keep setting themselves would keep a short page from ever being empty.
      return wakeups.length < PAGE_SIZE ? checking : Effect.andThen(checking, this.checkUnlisted(type, wakeups.at(-1)))
    })
  }

  private checkActors(type: string, keys: ReadonlyArray<string>, isWanted: (row: Row) => boolean) {
    const options = { concurrency: CONCURRENCY, discard: true } as const
    return Effect.forEach(keys, (key) => this.checkActor({ type, key }, isWanted), options)
  }

  private checkActor(address: Address, isWanted: (row: Row) => boolean): Effect.Effect<void, StoreError> {
    return Effect.flatMap(Effect.uninterruptible(this.store.load(address)), (row) => {
      if (row === undefined || !isWanted(row)) return Effect.void
      this.actors++
      const behavior = this.types.get(address.type)!
      const place = { ...address, kind: "state", label: "" } as const
      const stored = row.state === undefined ? undefined : { json: row.state, version: row.stateVersion }
      const state = stored === undefined ? UNREADABLE : this.check(place, behavior.stateSchema, stored)
      if (state !== UNREADABLE) this.checkNested(place, behavior.nested?.inState(state))
      const agenda = JSON.parse(row.agenda) as Agenda
      this.checkMessages(address, agenda)
      return agenda.hasEntries ? this.checkEntries(address, behavior, state) : Effect.void
    })
  }

  private checkMessages(address: Address, { alarms, outbox }: Agenda): void {
    for (const { name, message, input, version = 1, dueAt } of alarms) {
      // One that is set aside is a dead letter already.
      if (dueAt !== undefined) continue
      const place = { ...address, kind: "alarm", label: `The alarm ${quote(name)}: ` } as const
      this.checkMessage(place, address.type, message, { json: JSON.stringify(input) ?? "null", version })
    }
    for (const tell of outbox) {
      if ("topic" in tell) continue
      const place = { ...address, kind: "tell", label: `A tell to ${tell.actor} ${quote(tell.key)}: ` } as const
      this.checkMessage(place, tell.actor, tell.message, { json: tell.json, version: tell.version ?? 1 })
    }
  }

  private checkMessage(place: Place, actor: string, name: string, stored: StoredText): void {
    const target = this.types.get(actor)
    if (target === undefined) return this.report(place, "unreadable", `No layer defines an actor named ${actor}.`)
    const schema = target.messages.get(name)
    if (schema === undefined) return this.report(place, "unreadable", `${actor} has no message ${name}.`)
    const input = this.check(place, schema, stored)
    if (input !== UNREADABLE) this.checkNested(place, target.nested?.inMessage(name, input))
  }

  private checkEntries(address: Address, behavior: Behavior, state: unknown): Effect.Effect<void, StoreError> {
    const { entries } = this.store
    return Effect.gen({ self: this }, function* () {
      // An actor has entries, so their table exists, and this creates nothing.
      yield* entries.open
      for (const [collection, schema] of behavior.collections) {
        for (let from = FIRST_KEY; ;) {
          const page = (yield* Effect.uninterruptible(entries.range(address, { ...ENTRY_PAGE, collection, from })))
            .entries
          if (page.length === 0) break
          for (const entry of page) {
            const key = decodeKey(entry.key)
            const place = { ...address, kind: "entry", label: `The entry ${quote(key)}: ` } as const
            const value = this.check(place, schema, entry)
            if (value !== UNREADABLE && state !== UNREADABLE)
              this.checkNested(place, behavior.nested?.inEntry(collection, key, value, state))
          }
          from = keyAfter(page.at(-1)!.key)
        }
      }
    })
  }

  /** Only jobs have nested values. */
  private checkNested(place: Place, values: Iterable<NestedValue> = []): void {
    const inJob = place.kind === "tell" ? place : ({ ...place, kind: "job", label: "" } as const)
    for (const { schema, stored } of values) this.check(inJob, schema, stored)
  }

  /** Returns the value, if it can be read. */
  private check(place: Place, schema: VersionedCodec & { keepsUnknownFields?: boolean }, stored: StoredText): unknown {
    try {
      const value = readStored(schema, stored)
      const paths = schema.keepsUnknownFields ? [] : unknownFieldsOf(schema, stored)
      if (paths.length > 0)
        this.report(place, "loses fields", `${schema.versioning.subject} would lose ${formatPaths(paths)}.`)
      return value
    } catch (error) {
      this.report(place, "unreadable", error instanceof Error ? error.message : String(error))
      return UNREADABLE
    }
  }

  private report({ type, key, kind, label }: Place, problem: DryRunProblem["problem"], message: string): void {
    this.onProblem({ actor: type, key, kind, problem, message: label + clip(message, 2000) })
  }
}

const quote = (name: string | number): string => JSON.stringify(typeof name === "string" ? clip(name, 256) : name)
