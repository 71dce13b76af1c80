// Remembers the `once` ids that the user has chosen lately. A message that repeats one is not predicted, because the
// view may hold its change already.
import { NotStarted, RequestRefused } from "../../errors.ts"
import type { Settle } from "./PendingCall.ts"

const MAX_IDS = 1024

export class OnceIds {
  readonly #ids = new Set<string>()

  has(id: string): boolean {
    return this.#ids.has(id)
  }

  /** Remembers a new id. Returns a `Settle` that also forgets the id if its message turns out to have had no effect. */
  add(id: string, settle: Settle): Settle {
    const ids = this.#ids
    if (ids.add(id).size > MAX_IDS) ids.delete(ids.values().next().value!)
    return (result) => {
      const error = result._tag === "Failure" && result.failure
      if (error instanceof NotStarted || error instanceof RequestRefused) ids.delete(id)
      settle(result)
    }
  }
}
