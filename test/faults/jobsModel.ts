// One job of the jobs test: what clients did to it, what each follower saw, and what must hold of all that.
import { expect } from "vitest"
import type { Job } from "weft"
import type { PromiseClient } from "weft/client"
import { type Counters, type Counting, type Item, Resumable, type Told } from "./jobsContract.ts"

export type CountersClient = PromiseClient.PromiseClient<typeof Counters>
type Update = Job.Update<Counting>

export class JobRecord {
  readonly job: Counting
  readonly key: string
  readonly count: number
  /** The key of the actor that started it, if one did. */
  readonly owner: string | undefined
  wasCancelled = false
  /** What each follower that began at the start has been given so far. */
  readonly sightings: Array<Array<Update>> = []
  /** The items that each store of the job ended with. */
  readonly stored: Array<ReadonlyArray<Item>> = []

  constructor(job: Counting, key: string, count: number, owner: string | undefined) {
    this.job = job
    this.key = key
    this.count = count
    this.owner = owner
  }

  /** The most that any follower has seen. */
  get longest(): Array<Update> {
    return this.sightings.reduce((best, seen) => (seen.length > best.length ? seen : best), [])
  }

  get items(): Array<Item> {
    return this.longest.flatMap((update) => (update._tag === "Item" ? update.item : []))
  }

  get end(): Job.End<Counting> | undefined {
    const last = this.longest.at(-1)
    return last?._tag === "End" ? last.end : undefined
  }

  /** Whether, as far as followers can tell, this process runs the job and is far from its end. */
  isRunningIn(pid: string): boolean {
    const { items, end, count, wasCancelled } = this
    const isFarFromEnd = end === undefined && !wasCancelled && items.length + 20 < count
    return isFarFromEnd && items.at(-1)?.run.startsWith(`${pid}/`) === true
  }

  /** Follows the job to its end. The client does all the reconnecting. */
  async follow(client: CountersClient): Promise<void> {
    const seen: Array<Update> = []
    this.sightings.push(seen)
    for await (const update of client.job(this.job, this.key).follow()) seen.push(update)
  }

  /** Keeps a store of the job until that has its final state. It may be opened before the job has started. */
  async watch(client: CountersClient): Promise<void> {
    using store = client.job(this.job, this.key).watch()
    for await (const { error } of store) if (error !== undefined) throw error
    this.stored.push(store.get().value)
  }

  /** Waits until the job exists, which for one that an actor starts is only after that actor's reply. */
  async untilFound(client: CountersClient): Promise<void> {
    using store = client.job(this.job, this.key).watch()
    for await (const { status } of store) if (status !== "loading" && status !== "not started") return
  }

  /** Call it once every follower has finished. `told` is all that the job's owner was told, of any job. */
  check(told: ReadonlyArray<Told>): void {
    const { job, key, count, longest, items, end } = this
    // Followers only ever append to their lists. So if all lists end up equal, each was always a prefix of every later one.
    for (const seen of this.sightings) expect(seen, `what a follower of ${key} saw`).toEqual(longest)
    for (const value of this.stored) expect(value, `what a store of ${key} held`).toEqual(items)

    expect(longest.length - items.length, `the ends of ${key}`).toBe(1)
    const numbers = items.map(({ number }) => number)
    expect(numbers, `the items of ${key}`).toEqual(items.map((_, index) => index + 1))

    // No attempt adds an item after a later one has, and each attempt is one call of `run`.
    const attempts = items.map(({ attempt }) => attempt)
    expect(attempts, `the attempts of ${key}`).toEqual(attempts.toSorted((a, b) => a - b))
    const runs = new Set(items.map(({ run }) => run.trim()))
    expect(runs.size, `the runs of ${key}`).toBe(new Set(attempts).size)
    if (job !== Resumable)
      expect(
        attempts.filter((attempt) => attempt !== 1),
        `the reruns of ${key}`
      ).toEqual([])

    const allowed = ["done", this.wasCancelled && "cancelled", job !== Resumable && "interrupted"]
    expect(allowed, `the end of ${key}`).toContain(end?.status)
    if (end?.status === "done") expect(items.length, `the items of ${key}`).toBe(count)

    const due = this.owner === undefined ? [] : [{ key, status: end?.status }]
    expect(
      told.filter((entry) => entry.key === key),
      `what the owner of ${key} was told`
    ).toEqual(due)
  }
}
