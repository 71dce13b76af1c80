// Tells other nodes about commits, so that their watchers need not wait for the next poll of the store. It is only a
// shortcut: if a message is lost, the watchers' node reads the store.
//
// A node says which keys it watches on the channel `watched.TYPE`, and repeats that every few seconds. The node that
// commits to such a key sends the change on `commits.TYPE.KEY`. So an actor that nobody watches sends nothing.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { Broker } from "weft/hub"
import { applyPatch, type Json, type Operation } from "#rpc"
import { Timer } from "#runtime"
import type { Behavior } from "../definition/Behavior.ts"
import { isCurrent, operationsText } from "./StateCopy.ts"
import type { Commit, ViewRuntime } from "./types.ts"

const RENEW_MILLIS = 5000
const LEASE_MILLIS = 3 * RENEW_MILLIS
const KEYS_PER_MESSAGE = 500
/** A change that is longer than this is not sent. The other nodes read it from the store. */
const MAX_OPERATIONS_LENGTH = 256 * 1024

/** The message on `commits.TYPE.KEY`. Nodes may run different versions, so no field may be renamed. */
const RemoteCommit = Schema.Struct({
  /** The version of the row before the commit, and after it. */
  base: Schema.Int,
  version: Schema.Int,
  stateVersion: Schema.Int,
  /** The operations on the stored JSON. Without them, the row has to be read. */
  ops: Schema.optionalKey(Schema.Array(Schema.Unknown))
})
export type RemoteCommit = typeof RemoteCommit.Type

const readCommit = Schema.decodeUnknownOption(Schema.fromJsonString(RemoteCommit))
const readKeys = Schema.decodeUnknownOption(Schema.fromJsonString(Schema.Array(Schema.String)))

/** A key that another node watches. */
interface Lease {
  until: number
  /** The state as it was last sent, which saves parsing it for the next diff. */
  sent: { readonly version: number; readonly json: Json } | undefined
}

export class CommitRelay {
  /** The keys that this node watches. */
  private readonly watched = new Set<string>()
  private readonly leases = new Map<string, Lease>()
  private readonly timer: Timer
  private readonly unlisten: () => void
  private readonly behavior: Behavior
  private readonly control: Broker.Control
  private readonly fork: ViewRuntime["fork"]

  constructor({ behavior, clock, fork }: ViewRuntime, control: Broker.Control) {
    this.behavior = behavior
    this.control = control
    this.fork = fork
    this.timer = new Timer(clock, () => this.renew())
    this.unlisten = control.listen(`watched.${behavior.name}`, {
      receive: (message) => Option.getOrElse(readKeys(message), () => []).forEach((key) => this.lease(key)),
      check: () => {}
    })
  }

  /** Passes on other nodes' commits to a key, until the returned function is called. */
  watch(key: string, listener: Broker.Listener<RemoteCommit>): () => void {
    const unlisten = this.control.listen(this.channelOf(key), {
      receive: (message) => void Option.map(readCommit(message), (commit) => listener.receive(commit)),
      check: () => listener.check()
    })
    this.watched.add(key)
    this.announce([key])
    this.keepRenewing()
    return () => {
      this.watched.delete(key)
      unlisten()
    }
  }

  /** Sends a commit of this node to the others, if any of them watches the key. */
  onCommit(key: string, commit: Commit): void {
    const lease = this.leases.get(key)
    if (lease === undefined) return
    const { version, stateVersion } = commit.after
    const header = JSON.stringify({ base: commit.before?.version ?? 0, version, stateVersion })
    const operations = this.operationsOf(commit, lease)
    const isShort = operations !== undefined && operations.length <= MAX_OPERATIONS_LENGTH
    this.send(this.channelOf(key), isShort ? `${header.slice(0, -1)},"ops":${operations}}` : header)
  }

  close(): void {
    this.timer.clear()
    this.unlisten()
  }

  /** Returns undefined if operations cannot describe the commit: the first state, an upgrade or a delete. */
  private operationsOf({ before, after, isSameState, encoded }: Commit, lease: Lease): string | undefined {
    const known = lease.sent?.version === before?.version ? lease.sent : undefined
    lease.sent = undefined
    if (isSameState) {
      lease.sent = known && { version: after.version, json: known.json }
      return "[]"
    }
    if (!isCurrent(this.behavior, before) || !isCurrent(this.behavior, after)) return undefined
    const json = known?.json ?? (JSON.parse(before.state) as Json)
    const text = operationsText(json, encoded ?? JSON.parse(after.state))
    lease.sent = { version: after.version, json: applyPatch(json, JSON.parse(text) as Array<Operation>) }
    return text
  }

  private lease(key: string): void {
    const until = this.timer.now() + LEASE_MILLIS
    const lease = this.leases.get(key)
    if (lease !== undefined) lease.until = until
    else if (this.leases.size < this.behavior.limits.maxAwake) this.leases.set(key, { until, sent: undefined })
    this.keepRenewing()
  }

  private renew(): void {
    const now = this.timer.now()
    for (const [key, { until }] of this.leases) if (until < now) this.leases.delete(key)
    const keys = [...this.watched]
    for (let from = 0; from < keys.length; from += KEYS_PER_MESSAGE) {
      this.announce(keys.slice(from, from + KEYS_PER_MESSAGE))
    }
    if (this.watched.size + this.leases.size > 0) this.keepRenewing()
  }

  private keepRenewing(): void {
    if (this.timer.at === Infinity) this.timer.setIn(RENEW_MILLIS)
  }

  private announce(keys: ReadonlyArray<string>): void {
    this.send(`watched.${this.behavior.name}`, JSON.stringify(keys))
  }

  private send(channel: string, message: string): void {
    this.fork(Effect.ignore(this.control.send(channel, message)))
  }

  private channelOf(key: string): string {
    return `commits.${this.behavior.name}.${key}`
  }
}
