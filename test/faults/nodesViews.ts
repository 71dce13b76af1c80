// Watches the counters' views for the many-node fault tests, and judges every value that a store emits.
import { expect } from "vitest"
import { Counter, recentOf } from "./nodesContract.ts"
import { eventually, type User } from "./nodesUser.ts"

interface Watched {
  readonly user: User
  readonly key: string
  total: number
  state: string
}

export class ViewCheck {
  private readonly watched: Array<Watched> = []
  private readonly complaints: Array<string> = []

  watch(user: User, key: string): void {
    const seen: Watched = { user, key, total: 0, state: "Loading" }
    this.watched.push(seen)
    const complain = (text: string) => this.complaints.push(`The view of ${key} for user ${user.index} ${text}`)
    user.client.watch(Counter, key, "recent").subscribe(({ _tag, value, error }) => {
      seen.state = _tag
      if (error !== undefined) complain(`failed: ${error.message}`)
      if (value === undefined) return
      const total = value.at(-1)!
      if (value.join() !== recentOf(total).join()) complain(`showed ${value.join()}, which was never committed`)
      if (total < seen.total) complain(`went back from ${seen.total} to ${total}`)
      seen.total = total
    })
  }

  progress(user: User): Array<readonly [what: string, total: number]> {
    return this.watched.filter((seen) => seen.user === user).map(({ key, total }) => [`the view of ${key}`, total])
  }

  /** Call it when the user's message has been answered. A view that says it is live must show that commit already. */
  expectOwnWrite(user: User, key: string, total: number): void {
    const seen = this.watched.find((each) => each.user === user && each.key === key)!
    if (seen.state === "Live") expect(seen.total, `a user's own write to ${key}`).toBeGreaterThanOrEqual(total)
  }

  /** With no further write, every watcher must reach the committed total. */
  async judge(key: string, total: number): Promise<void> {
    const watched = this.watched.filter((seen) => seen.key === key)
    await eventually(() => {
      for (const seen of watched) expect([seen.state, seen.total], `the view of ${key}`).toEqual(["Live", total])
    })
    expect(this.complaints).toEqual([])
  }
}
