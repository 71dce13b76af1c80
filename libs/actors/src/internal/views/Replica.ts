// This node's read-only copy of one watched actor. It follows the actor's row in the store, on whichever node the actor
// runs, and never wakes it. Commits are announced to it, and it reads the store whenever it may have missed one.
import { randomBytes } from "node:crypto"
import * as Effect from "effect/Effect"
import type { Position } from "weft"
import type { Broker } from "weft/hub"
import { LogFollower, type LogSource } from "#hub"
import type { Operation } from "#rpc"
import { memory, monotonicMillis, Timer } from "#runtime"
import type { ActorUnavailable, StoreError } from "../../errors.ts"
import type { Address, Row } from "../store/Store.ts"
import type { CommitRelay, RemoteCommit } from "./CommitRelay.ts"
import { StateCopy } from "./StateCopy.ts"
import type { Commit, ViewRuntime } from "./types.ts"

/** How long the store may fail before watchers are told that their value may be out of date. */
const OUTAGE_MILLIS = 5000
/** How long to wait for another node's announcement of a known commit, which is cheaper than reading the row. */
const ANNOUNCEMENT_MILLIS = 25
/** Row versions are one run of offsets, so the follower needs only one epoch. Watchers see `Replica.epoch`. */
const ROWS = "rows"
/** Roughly what a replica takes besides its state, which as objects takes about twice as much as its text. */
const REPLICA_BYTES = 3 * 1024

export interface ReplicaListener {
  /** The replica has moved to another commit. It must not throw. */
  onChange(): void
  /** The replica cannot keep up to date, because the store is away or the actor's layer is closing. */
  onOutage(reason: "store" | "stopping"): void
}

/** A commit of this node or another. Its offset is the version of the row. */
type Announcement = Position & ({ readonly local: Omit<Commit, "encoded"> } | { readonly remote: RemoteCommit })

interface Reading {
  /** The replica's revision when the read began. */
  readonly from: number
  readonly row: Row | undefined | "unchanged"
}

const randomEpoch = (): string => randomBytes(6).toString("base64url")

export class Replica implements LogSource<Announcement, Reading, StoreError> {
  readonly maxRecent = 64
  readonly listeners = new Set<ReplicaListener>()
  /** How many of the listeners keep the replica open. */
  holders = 0
  /** The version of the actor's row, or 0 if it has none. */
  revision = 0
  /** What the memory budget has been told that it takes. It is 0 once closed. */
  heldBytes = memory.pools.watches.resize(0, REPLICA_BYTES)
  private rowEpoch: string
  /** Whether a commit has arrived since the last poll. */
  private isBusy = false
  private failingSince = Infinity
  /** The commit that is being announced, during `onCommit` only. */
  private committing: Commit | undefined = undefined
  /** The latest value of each view, with the state that it came from. */
  private readonly values = new Map<string, { readonly state: unknown; readonly value: unknown }>()
  private readonly copy: StateCopy
  private readonly follower: LogFollower<Announcement, Reading, StoreError>
  private readonly runtime: ViewRuntime
  private readonly relay: CommitRelay | undefined
  private readonly address: Address

  constructor(runtime: ViewRuntime, relay: CommitRelay | undefined, key: string) {
    this.runtime = runtime
    this.relay = relay
    this.address = { type: runtime.behavior.name, key }
    // Versions in a database rise for ever, and all nodes see the same. Those in memory start again with the process.
    this.rowEpoch = runtime.store.shared ? "1" : randomEpoch()
    this.copy = new StateCopy(runtime.behavior, key)
    this.follower = new LogFollower(runtime, this)
  }

  /**
   * Revisions rise within an epoch. An actor without a row has the epoch "0", because its revision falls back to 0 when
   * its deleted row is purged.
   */
  get epoch(): string {
    return this.revision === 0 ? "0" : this.rowEpoch
  }

  /** Returns a view's value, which is the same object until the state changes. Throws if it cannot be computed. */
  viewValue(view: string): unknown {
    const state = this.copy.read()
    const last = this.values.get(view)
    if (last !== undefined && last.state === state) return last.value
    const value = this.runtime.behavior.computeView(view, state)
    this.values.set(view, { state, value })
    return value
  }

  /** Completes once the replica holds every commit that was made before this Effect began. */
  readonly refresh: Effect.Effect<void, ActorUnavailable> = Effect.callback((resume) =>
    this.follower.refresh((exit) =>
      resume(exit._tag === "Success" ? Effect.void : Effect.fail(this.runtime.reporter.unavailable("store", 1000)))
    )
  )

  /** Completes once the replica holds the commit with this version. If the version is not known, it reads the store. */
  catchUp(version: number | undefined): Effect.Effect<void, ActorUnavailable> {
    if (version === undefined) return this.refresh
    const hasArrived = (): boolean => this.follower.epoch !== undefined && this.revision >= version
    if (hasArrived()) return Effect.void
    if (this.relay === undefined) return this.refresh
    let stop = (): void => {}
    return Effect.callback<void>((resume) => {
      const done = (): void => resume(Effect.void)
      const listener: ReplicaListener = { onChange: () => (hasArrived() ? done() : undefined), onOutage: done }
      const timer = new Timer(this.runtime.clock, done)
      stop = () => {
        timer.clear()
        this.listeners.delete(listener)
      }
      this.listeners.add(listener)
      timer.setIn(ANNOUNCEMENT_MILLIS)
    }).pipe(
      Effect.ensuring(Effect.sync(() => stop())),
      Effect.flatMap(() => (hasArrived() ? Effect.void : this.refresh))
    )
  }

  /** Takes a commit that this node has made. */
  onCommit(commit: Commit): void {
    const { before, after, isSameState } = commit
    this.committing = commit
    this.follower.receive({ epoch: ROWS, offset: after.version, local: { before, after, isSameState } })
    this.committing = undefined
  }

  /** Looks for a commit that was never announced, as when its node crashed straight after it. */
  poll(): void {
    if (monotonicMillis(this.runtime.clock) - this.failingSince > OUTAGE_MILLIS) this.reportOutage("store")
    // While commits keep arriving, each shows whether the one before it was missed.
    if (!this.isBusy) this.follower.check()
    this.isBusy = false
  }

  close(): void {
    this.follower.close()
    this.heldBytes = memory.pools.watches.resize(this.heldBytes, 0)
    this.reportOutage("stopping")
  }

  // The rest is the follower's `LogSource`.

  watch(listener: Broker.Listener<Announcement>): () => void {
    if (this.relay === undefined) return () => {}
    return this.relay.watch(this.address.key, {
      receive: (remote) => listener.receive({ epoch: ROWS, offset: remote.version, remote }),
      check: () => listener.check()
    })
  }

  /** Checks the row's version first, so that a state that has not changed is not loaded again. */
  read(): Effect.Effect<Reading, StoreError> {
    const { store, clock } = this.runtime
    const from = this.revision
    const isUnchanged =
      this.follower.epoch === undefined ? Effect.succeed(false) : store.commit(this.address, { expected: from })
    return isUnchanged.pipe(
      Effect.flatMap((yes): Effect.Effect<Reading["row"], StoreError> =>
        yes ? Effect.succeed("unchanged") : store.load(this.address)
      ),
      Effect.map((row) => ({ from, row })),
      Effect.tapCause(() =>
        Effect.sync(() => (this.failingSince = Math.min(this.failingSince, monotonicMillis(clock))))
      )
    )
  }

  baseOf(announcement: Announcement): number {
    // A local commit brings the whole row, so it can follow any earlier one.
    if ("local" in announcement) return this.follower.offset
    const { base, ops, stateVersion } = announcement.remote
    const fits = ops?.length === 0 || (this.copy.isVerbatim && stateVersion === this.runtime.behavior.version)
    // A base that no row has makes the follower read the store.
    return ops !== undefined && fits ? base : -1
  }

  onNext(announcement: Announcement): void {
    if ("local" in announcement) {
      const { before, after, isSameState } = announcement.local
      const isUnchanged = (before?.version ?? 0) === this.revision && isSameState
      if (!isUnchanged) this.copy.replace(after, this.committing?.after === after ? this.committing.encoded : undefined)
    } else {
      try {
        this.copy.patch(announcement.remote.ops as ReadonlyArray<Operation>)
      } catch {
        this.follower.moveTo(ROWS, this.revision)
        return this.follower.check()
      }
    }
    this.isBusy = true
    this.advanceTo(announcement.offset)
  }

  onRead({ from, row }: Reading): void {
    this.failingSince = Infinity
    if (row === "unchanged") return
    const version = row?.version ?? 0
    if (this.follower.epoch !== undefined && version <= this.revision) {
      // Either announcements overtook the read, or the row went back: it was purged, or restored from a backup.
      if (this.revision !== from) return version < from ? this.follower.check() : undefined
      if (version === from) return
      if (version > 0) this.rowEpoch = randomEpoch()
    }
    this.copy.replace(row)
    this.follower.moveTo(ROWS, version)
    this.advanceTo(version)
  }

  private advanceTo(revision: number): void {
    this.revision = revision
    if (this.heldBytes > 0) {
      this.heldBytes = memory.pools.watches.resize(this.heldBytes, REPLICA_BYTES + 2 * this.copy.textLength)
    }
    this.failingSince = Infinity
    for (const listener of this.listeners) listener.onChange()
  }

  private reportOutage(reason: "store" | "stopping"): void {
    for (const listener of this.listeners) listener.onOutage(reason)
  }
}
