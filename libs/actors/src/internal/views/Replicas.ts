// The replicas of one type of actor on this node. There is one for each key that is watched here, shared by all of its
// watchers. Every commit on this node is announced here, and a store that other processes write to is polled.
import * as Cause from "effect/Cause"
import type { Hub } from "weft/hub"
import { controlOf, isLocal } from "#hub"
import { Timer } from "#runtime"
import type { ActorUnavailable, MessageRefused } from "../../errors.ts"
import { invalidKey, isKey } from "../message.ts"
import { CommitRelay } from "./CommitRelay.ts"
import { Replica, type ReplicaListener } from "./Replica.ts"
import type { Commit, ViewRuntime } from "./types.ts"

const POLL_MILLIS = 1000

export class Replicas {
  private readonly replicas = new Map<string, Replica>()
  private isClosed = false
  private readonly runtime: ViewRuntime
  /** Undefined if there are no other nodes to tell, or nothing to tell them of. */
  private readonly relay: CommitRelay | undefined
  private readonly poller: Timer

  constructor(services: Omit<ViewRuntime, "onReadError">, hub: Hub.Hub["Service"]) {
    const { behavior, reporter, store, clock } = services
    const onReadError = (cause: Cause.Cause<unknown>): void =>
      void reporter.log("Warn", "A watched actor could not be read from its store. Retrying.", undefined, cause)
    this.runtime = { ...services, onReadError }
    const hasOtherNodes = store.shared && !isLocal(hub)
    this.relay = hasOtherNodes && behavior.views.size > 0 ? new CommitRelay(this.runtime, controlOf(hub)) : undefined
    this.poller = new Timer(clock, () => {
      for (const replica of this.replicas.values()) replica.poll()
      if (this.replicas.size > 0) this.poller.setIn(POLL_MILLIS)
    })
  }

  get size(): number {
    return this.replicas.size
  }

  /** Adds a listener to a key's replica, until `release`. Run the replica's `refresh` before the first read of it. */
  acquire(key: string, listener: ReplicaListener): Replica | ActorUnavailable | MessageRefused {
    const { behavior, reporter, store } = this.runtime
    if (this.isClosed) return reporter.unavailable("stopping")
    let replica = this.replicas.get(key)
    if (replica === undefined) {
      if (!isKey(key)) return invalidKey(behavior.name)
      if (this.replicas.size >= behavior.limits.maxAwake) return reporter.unavailable("too many awake")
      this.replicas.set(key, (replica = new Replica(this.runtime, this.relay, key)))
      if (store.shared && this.poller.at === Infinity) this.poller.setIn(POLL_MILLIS)
    }
    replica.holders++
    replica.listeners.add(listener)
    return replica
  }

  release(key: string, listener: ReplicaListener): void {
    const replica = this.replicas.get(key)
    if (!replica?.listeners.delete(listener) || --replica.holders > 0) return
    this.replicas.delete(key)
    replica.close()
  }

  /** Announces a commit. It never throws, since the commit has happened whatever becomes of its watchers. */
  onCommit(key: string, commit: Commit): void {
    this.replicas.get(key)?.onCommit(commit)
    try {
      this.relay?.onCommit(key, commit)
    } catch (defect) {
      const line = "A commit could not be announced, so watchers on other nodes get it from the next poll."
      this.runtime.reporter.log("Warn", line, key, Cause.die(defect))
    }
  }

  close(): void {
    this.isClosed = true
    this.poller.clear()
    const replicas = [...this.replicas.values()]
    this.replicas.clear()
    for (const replica of replicas) replica.close()
    this.relay?.close()
  }
}
