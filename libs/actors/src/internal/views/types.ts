// What the parts of views share: the services that they run with, and how a commit is described to them.
import type { FollowerRuntime } from "#hub"
import type { Behavior } from "../definition/Behavior.ts"
import type { Reporter } from "../Reporter.ts"
import type { Row, Store } from "../store/Store.ts"

export interface ViewRuntime extends FollowerRuntime {
  readonly behavior: Behavior
  readonly reporter: Reporter
  readonly store: Store
}

/** A commit that this node has made. */
export interface Commit {
  readonly before: Row | undefined
  readonly after: Row
  /** Whether the turn neither set nor deleted the state. */
  readonly isSameState: boolean
  /** The new state as JSON, if that is at hand. It may share parts with the actor's own state, so it is not kept. */
  readonly encoded: unknown
}
