// This node's copy of who is present on one key. It follows the broker's list, and tells subscribers of changes.
import * as Effect from "effect/Effect"
import type { MemberEntry, PresenceChange, PresenceState } from "#rpc"
import { Cpu, memory, MESSAGE_WEIGHT, systemClock, textBytes, Timer } from "#runtime"
import type { Address, MemberChange, MemberList, Members } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { type FollowerRuntime, LogFollower } from "../LogFollower.ts"
import { toMemberEntry } from "./memberId.ts"

/** A list with at most this many watchers never holds changes back. */
const MAX_SMALL_WATCHERS = 32
/** After a batch, a larger list pauses this long for each watcher. So it sends about 2,000 messages a second at most. */
const PAUSE_MILLIS_PER_WATCHER = 0.5
const MAX_PAUSE_MILLIS = 1000

/** Roughly what a member with this value takes. It grows in steps, so that a small change of a value is no growth. */
export const memberBytes = (json: string): number => 768 + 256 * Math.ceil(textBytes(json) / 256)

/** Receives each batch of changes to a list. */
export interface PresenceWatcher {
  onChange(change: PresenceChange): void
}

/**
 * Changes are collected until the I/O that is ready now has been handled, and are then flushed as one batch. So a
 * thousand connections that join together cause a few messages to each subscriber, not a thousand.
 *
 * When they join one by one, the messages would still grow with the square of their number. So a list with many watchers
 * pauses after each batch that it sends. `state` is kept up to date meanwhile, which means that a watcher who is added
 * during a pause may be sent changes that it has already.
 */
export class PresenceList {
  readonly address: Address
  readonly watchers = new Set<PresenceWatcher>()
  /** The members as of the last flush, by the ids that the broker knows them by. */
  private readonly members = new Map<string, MemberEntry>()
  /** The members, for a subscriber that needs them all. Each batch of changes replaces this object. */
  state: PresenceState = { members: this.members }
  /** What the members of other nodes take. This node's own count against the memory budget when they are tracked. */
  remoteBytes = 0
  /** The part of `remoteBytes` that each of them takes. It exists only once there is one. */
  private remoteSizes: Map<string, number> | undefined = undefined
  private isClosed = false
  /** The changes since the last flush. A value of undefined means that the member left. */
  private readonly pending = new Map<string, string | undefined>()
  private afterFlush: Array<() => void> = []
  /** The flushed changes that the watchers have not been sent, by the ids that they know. Undefined is a leave. */
  private readonly unsent = new Map<string, MemberEntry | undefined>()
  /** Defined from the start of a pause until the turn that follows it. */
  private pause: Timer | undefined = undefined
  private readonly runtime: FollowerRuntime
  private readonly isLocal: (memberId: string) => boolean
  private readonly follower: LogFollower<MemberChange, MemberList, BrokerError>

  constructor(runtime: FollowerRuntime, broker: Members, address: Address, isLocal: (memberId: string) => boolean) {
    this.runtime = runtime
    this.isLocal = isLocal
    this.address = address
    this.follower = new LogFollower<MemberChange, MemberList, BrokerError>(runtime, {
      maxRecent: 1024,
      watch: (listener) => broker.watch(address, listener),
      read: () => broker.read(address),
      onNext: ({ id, json }) => this.set(id, json),
      onRead: (list) => this.replace(list)
    })
  }

  /** Waits until the list has been read once, and `state` holds every change that this node has received so far. */
  get ready(): Effect.Effect<void, BrokerError> {
    const loaded = Effect.callback<unknown, BrokerError>((resume) =>
      this.follower.epoch === undefined ? this.follower.load(resume) : resume(Effect.void)
    )
    const flushed = Effect.callback<void>((resume) => {
      if (this.pending.size === 0) resume(Effect.void)
      else this.afterFlush.push(() => resume(Effect.void))
    })
    return Effect.andThen(loaded, flushed)
  }

  close(): void {
    this.follower.close()
    this.pause?.clear()
    this.isClosed = true
    this.remoteBytes = memory.pools.subscriptions.resize(this.remoteBytes, 0)
  }

  /** Replaces the copy with the list that was read, unless announcements have already taken the copy further. */
  private replace({ epoch, offset, members }: MemberList): void {
    if (epoch === this.follower.epoch && offset < this.follower.offset) return
    this.follower.moveTo(epoch, offset)
    const listed = new Set(members.map(({ id }) => id))
    for (const id of [...this.members.keys(), ...this.pending.keys()]) if (!listed.has(id)) this.set(id, undefined)
    for (const { id, json } of members) this.set(id, json)
  }

  private set(id: string, json: string | undefined): void {
    if (!this.pending.has(id) && this.members.get(id)?.json === json) return
    const isFirst = this.pending.size === 0
    this.pending.set(id, json)
    this.recount(id, json)
    // The observer also runs if the hub closes first, so nobody is left waiting in `ready`.
    if (isFirst) this.runtime.fork(Effect.yieldNow).addObserver(() => this.flush())
  }

  private recount(id: string, json: string | undefined): void {
    if (this.isClosed) return
    const before = this.remoteSizes?.get(id) ?? 0
    const bytes = json === undefined || this.isLocal(id) ? 0 : memberBytes(json)
    if (bytes === 0) this.remoteSizes?.delete(id)
    else (this.remoteSizes ??= new Map()).set(id, bytes)
    this.remoteBytes = memory.pools.subscriptions.resize(this.remoteBytes, this.remoteBytes + bytes - before)
  }

  private flush(): void {
    const { members, unsent, afterFlush } = this
    for (const [id, json] of this.pending) {
      const before = members.get(id)
      if (json === before?.json) continue
      this.state = { members }
      if (json === undefined) {
        members.delete(id)
        unsent.set(before!.id, undefined)
      } else {
        const member = before === undefined ? toMemberEntry(id, json) : { ...before, json }
        members.set(id, member)
        unsent.set(member.id, member)
      }
    }
    this.pending.clear()
    this.afterFlush = []
    if (this.pause === undefined) this.send()
    for (const callback of afterFlush) callback()
  }

  private send(): void {
    const { unsent, watchers } = this
    if (unsent.size === 0) return
    const joins: Array<MemberEntry> = []
    const leaves: Array<string> = []
    for (const [id, member] of unsent) {
      if (member === undefined) leaves.push(id)
      else joins.push(member)
    }
    unsent.clear()
    if (watchers.size > MAX_SMALL_WATCHERS) this.startPause()
    const change: PresenceChange = { joins, leaves }
    for (const watcher of watchers) watcher.onChange(change)
  }

  private startPause(): void {
    const { watchers } = this
    // The pause saves real time, so it is on the real clock. A test need not move its own to see who is present.
    this.pause = new Timer(systemClock, () =>
      Cpu.of(this.runtime.clock).runInTurn(watchers.size * MESSAGE_WEIGHT, () => {
        this.pause = undefined
        this.send()
      })
    )
    this.pause.setIn(Math.min(watchers.size * PAUSE_MILLIS_PER_WATCHER, MAX_PAUSE_MILLIS))
  }
}
