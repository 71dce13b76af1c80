// The requests of one connection that are following a job.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { errors } from "#rpc"
import type { Limits } from "../../limits.ts"
import type { FamilyState } from "../Connection.ts"
import type { Work } from "../Method.ts"
import type { Follow } from "./Follow.ts"

export class Follows implements FamilyState {
  private readonly open = new Set<Follow>()

  /** Counts a follow for as long as its work runs, or refuses it if the connection has too many. */
  hold(follow: Follow, limits: Limits, work: Work): Work {
    return Effect.suspend(() => {
      if (this.open.size >= limits.maxFollows) return Exit.fail(errors.overLimit(limits, "maxFollows"))
      this.open.add(follow)
      return Effect.ensuring(
        work,
        Effect.sync(() => this.open.delete(follow))
      )
    })
  }

  reauthorize(): Effect.Effect<void, never, unknown> {
    return Effect.forEach([...this.open], (follow) => follow.reauthorize(), { concurrency: "unbounded", discard: true })
  }
}
