// Keeps the dead letters of one store. Each is the state of a row of its own, under a type that no actor can have. So
// they need no table, every node sees the same ones, and a release that knows nothing of them leaves them alone.
import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { StoreError } from "../../errors.ts"
import { emptyAgenda, TOMBSTONE_MILLIS } from "../state/agenda.ts"
import { compareKeys, endOfPrefix, keyAfter } from "../store/keyOrder.ts"
import type { Row, Store } from "../store/Store.ts"
import type { StoredLetter } from "./DeadLetter.ts"

/** No actor's name holds a dot. */
const TYPE = "weft.deadLetters"
const AGENDA = JSON.stringify(emptyAgenda)
const PAGE_SIZE = 10_000
/** Roughly what a letter takes besides its input. */
const OVERHEAD_BYTES = 512
/** How long a count is trusted, so that a flood of letters does not count the others once each. */
const TALLY_MILLIS = 1000

/** A letter, and the version of its row. */
export interface Loaded {
  readonly id: string
  readonly letter: StoredLetter
  readonly rowVersion: number
}

/** The number and size of the letters for one type of actor, as they were counted at some time. */
interface Tally {
  count: number
  bytes: number
  readonly countedAt: number
}

/**
 * Returns `ACTOR.HASH.BYTES`. The same message always gets the same id, so setting it aside twice leaves one letter.
 * With the size in the id, the letters of a type can be measured without reading them.
 */
export const letterId = (actor: string, identity: ReadonlyArray<unknown>, input: unknown): string => {
  const hash = createHash("sha256").update(JSON.stringify(identity)).digest("base64url").slice(0, 22)
  return `${actor}.${hash}.${OVERHEAD_BYTES + Buffer.byteLength(JSON.stringify(input) ?? "")}`
}

const bytesOf = (id: string): number => Number(id.slice(id.lastIndexOf(".") + 1))

const stores = new WeakMap<Store, LetterStore>()

export const lettersIn = (store: Store): LetterStore => {
  if (!stores.has(store)) stores.set(store, new LetterStore(store))
  return stores.get(store)!
}

export class LetterStore {
  /** For each type of actor that runs here, a function to call when this process has added a letter for it. */
  readonly listeners = new Map<string, () => void>()
  private readonly tallies = new Map<string, Tally>()
  private readonly store: Store

  constructor(store: Store) {
    this.store = store
  }

  /** How many letters a type had when they were last counted, with this process's changes since. */
  countOf(actor: string): number {
    return this.tallies.get(actor)?.count ?? 0
  }

  /** Returns a page of ids in order, for one type of actor or for all. */
  page(actor: string | undefined, after: string | undefined, limit: number): Effect.Effect<Array<string>, StoreError> {
    const prefix = actor === undefined ? "" : `${actor}.`
    const from = after !== undefined && compareKeys(after, prefix) >= 0 ? keyAfter(after) : prefix
    return this.store.list(TYPE, { from, to: endOfPrefix(prefix), limit })
  }

  /** Returns the ids of all letters for a type of actor, and counts them. */
  allIds(actor: string, now: number): Effect.Effect<Array<string>, StoreError> {
    const readOn = (ids: Array<string>): Effect.Effect<Array<string>, StoreError> =>
      Effect.flatMap(this.page(actor, ids.at(-1), PAGE_SIZE), (page) =>
        page.length < PAGE_SIZE ? Effect.succeed(ids.concat(page)) : readOn(ids.concat(page))
      )
    return Effect.map(readOn([]), (ids) => {
      const bytes = ids.reduce((sum, id) => sum + bytesOf(id), 0)
      if (!this.isCounted(actor, now)) this.tallies.set(actor, { count: ids.length, bytes, countedAt: now })
      return ids
    })
  }

  load(id: string): Effect.Effect<Loaded | undefined, StoreError> {
    return Effect.map(this.store.load({ type: TYPE, key: id }), (row) =>
      row?.state === undefined ? undefined : { id, letter: JSON.parse(row.state), rowVersion: row.version }
    )
  }

  /**
   * Stores a letter, in place of any with its id. Returns false, and stores nothing, if it is new and its type has
   * reached a limit. Nodes that add letters within the same second may together pass that.
   */
  put(
    id: string,
    letter: StoredLetter,
    limit: { readonly count: number; readonly bytes: number },
    now: number
  ): Effect.Effect<boolean, StoreError> {
    const { store } = this
    const address = { type: TYPE, key: id }
    return Effect.gen({ self: this }, function* () {
      if (!this.isCounted(letter.actor, now)) yield* this.allIds(letter.actor, now)
      for (;;) {
        const old = yield* store.load(address)
        const tally = this.tallies.get(letter.actor)!
        const isNew = old?.state === undefined
        if (isNew && (tally.count >= limit.count || tally.bytes >= limit.bytes)) return false
        const row = rowOf(old?.version ?? now * 1000, JSON.stringify(letter), undefined)
        const writing = store.commit(address, { expected: old?.version ?? 0, row })
        if (yield* isNew ? countWhile(tally, id, writing) : writing) break
      }
      this.listeners.get(letter.actor)?.()
      return true
    })
  }

  /** Removes a letter, unless it has been written again since it was loaded. Returns whether it did. */
  remove({ id, letter, rowVersion }: Loaded, now: number): Effect.Effect<boolean, StoreError> {
    const row = rowOf(rowVersion, undefined, now + TOMBSTONE_MILLIS)
    return Effect.map(this.store.commit({ type: TYPE, key: id }, { expected: rowVersion, row }), (isRemoved) => {
      const tally = this.tallies.get(letter.actor)
      if (isRemoved && tally !== undefined) count(tally, id, -1)
      return isRemoved
    })
  }

  private isCounted(actor: string, now: number): boolean {
    return Math.abs(now - (this.tallies.get(actor)?.countedAt ?? -Infinity)) < TALLY_MILLIS
  }
}

const count = (tally: Tally, id: string, change: 1 | -1): void => {
  tally.count = Math.max(0, tally.count + change)
  tally.bytes = Math.max(0, tally.bytes + change * bytesOf(id))
}

/** Counts a new letter before it is written, since many may be on their way at once. Undoes that if the write fails. */
const countWhile = (tally: Tally, id: string, writing: Effect.Effect<boolean, StoreError>) => {
  count(tally, id, 1)
  return Effect.onExit(writing, (exit) =>
    Exit.isSuccess(exit) && exit.value ? Effect.void : Effect.sync(() => count(tally, id, -1))
  )
}

const rowOf = (previousVersion: number, state: string | undefined, purgeAt: number | undefined): Row => ({
  version: previousVersion + 1,
  state,
  stateVersion: 1,
  agenda: AGENDA,
  wakeAt: undefined,
  purgeAt
})
