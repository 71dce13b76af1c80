// Runs and follows jobs for the many-node fault tests, and judges what their followers get.
import { expect } from "vitest"
import { type Counting, type Item, Plain, Resumable } from "./jobsContract.ts"
import { eventually, type User } from "./nodesUser.ts"

const SHORT_ITEMS = 3

/** What one user got of one job. */
interface Followed {
  readonly user: User
  readonly items: Array<Item & { readonly offset: number }>
  status: string | undefined
}

/** The followers of a job must agree, and have the numbers from 1, with no item of an attempt after a later one's. */
const expectOneOutput = (key: string, [first, ...others]: ReadonlyArray<Followed>): void => {
  const { items, status } = first
  for (const other of others) expect([other.status, other.items], `followers of ${key}`).toEqual([status, items])
  expect(items, key).toMatchObject(items.map((_, index) => ({ offset: index + 1, number: index + 1 })))
  const attempts = items.map(({ attempt }) => attempt)
  expect(attempts, `attempts of ${key}`).toEqual(attempts.toSorted((a, b) => a - b))
  expect(new Set(items.map(({ run }) => run)).size, `runs of ${key}`).toBe(new Set(attempts).size)
}

export class JobLoad {
  /** The followers of the resumable jobs that run through the whole of a test, by key. */
  private readonly long = new Map<string, Array<Followed>>()
  private readonly users: ReadonlyArray<User>
  private readonly name: string
  private readonly failures: Array<unknown>

  constructor(users: ReadonlyArray<User>, name: string, failures: Array<unknown>) {
    this.users = users
    this.name = name
    this.failures = failures
  }

  /** Each of the first `count` users, who are on different nodes, starts a job that every user follows. */
  async startLong(count: number): Promise<void> {
    for (const { client, index } of this.users.slice(0, count)) {
      const key = `${this.name}/long ${index}`
      await client.job(Resumable, key).start({ count: 1_000_000 })
      const followers = this.users.map((user): Followed => ({ user, items: [], status: undefined }))
      this.long.set(key, followers)
      for (const each of followers) follow(Resumable, key, each).catch((error) => this.failures.push(error))
    }
  }

  /** Runs a job that is not resumable to its end, with its starter and the next user as followers. */
  async runShort(round: number): Promise<void> {
    const key = `${this.name}/short ${round}`
    const users = [round, round + 1].map((index) => this.users[index % this.users.length])
    await users[0].client.job(Plain, key).start({ count: SHORT_ITEMS })
    const followers = users.map((user): Followed => ({ user, items: [], status: undefined }))
    await Promise.all(followers.map((each) => follow(Plain, key, each)))
    expectOneOutput(key, followers)
    const [{ status, items }] = followers
    if (status !== "interrupted") expect([status, items.length], key).toEqual(["done", SHORT_ITEMS])
    expect(new Set(items.map(({ run }) => run)).size, `runs of ${key}`).toBeLessThanOrEqual(1)
  }

  progress(user: User): Array<readonly [what: string, items: number]> {
    return Array.from(this.long, ([key, followers]) => [`the job ${key}`, followers[user.index].items.length])
  }

  /** Cancels the long jobs, which nothing else may have ended. */
  async judge(): Promise<void> {
    for (const [key, followers] of this.long) {
      await this.users.at(-1)!.client.job(Resumable, key).cancel()
      await eventually(() => followers.forEach(({ status }) => expect(status, key).toBe("cancelled")))
      expectOneOutput(key, followers)
    }
  }
}

const follow = async (job: Counting, key: string, followed: Followed): Promise<void> => {
  for await (const update of followed.user.client.job(job, key).follow()) {
    if (update._tag === "Item") followed.items.push({ ...update.item, offset: update.offset })
    else followed.status = update.end.status
  }
}
