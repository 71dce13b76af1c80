// Steady work by typed clients on keys of their own, and the judgement of all that they saw.
import { setTimeout } from "node:timers/promises"
import { expect, onTestFinished } from "vitest"
import type { Delivery } from "weft"
import { checkEpochs, type Item } from "./checks.ts"
import { Counter, Feed, type Step, Steps } from "./nodesContract.ts"
import { JobLoad } from "./nodesJobs.ts"
import { eventually, makeUser, type User } from "./nodesUser.ts"
import { ViewCheck } from "./nodesViews.ts"

const CLIENTS = 6
const PAUSE_MILLIS = 400

type Step = typeof Step.Type

const eventsOf = <A>(items: ReadonlyArray<Item<A>>) => items.filter((item) => item._tag === "Event")

export class Load {
  readonly users: Array<User>
  /** The replies of each counter that clients add to. */
  readonly adds = new Map<string, Array<Step>>()
  /** A counter that only its own alarm wakes. */
  readonly ticker: string
  private readonly name: string
  private readonly views = new ViewCheck()
  private readonly jobs: JobLoad
  private readonly said: Array<{ text: string; epoch: string; offset: number }> = []
  private readonly failedSays: Array<string> = []
  private readonly failures: Array<unknown> = []
  private readonly workers: Array<Promise<unknown>> = []
  running = true

  private constructor(urls: ReadonlyMap<string, string>, name: string) {
    this.name = name
    this.ticker = `${name}/ticker`
    this.users = Array.from({ length: CLIENTS }, (_, index) => makeUser(urls, index))
    this.jobs = new JobLoad(this.users, name, this.failures)
  }

  /** Returns once every node has clients and busy counters. */
  static async start(urls: ReadonlyMap<string, string>, name: string): Promise<Load> {
    const load = new Load(urls, name)
    const { users, adds, ticker } = load
    onTestFinished(() => void (load.running = false))
    const homes = new Map<string, string>()
    let tried = 0
    await eventually(async () => {
      const key = `${name}/${tried++}`
      homes.set((await users[0].client.actor(Counter, key).Read()).node, key)
      expect(homes.size, "nodes that have actors").toBe(urls.size)
    })
    for (const key of homes.values()) adds.set(key, [])
    for (const user of users) {
      const feed = user.client.subscribe(Feed, name, { presence: { client: user.index } })
      load.follow(feed, user.feed, (members) => (user.members = members))
      for (const key of [...adds.keys(), ticker]) {
        load.follow(user.client.subscribe(Steps, key), user.steps.set(key, []).get(key)!)
        load.views.watch(user, key)
      }
    }
    await eventually(() => expect(users.flatMap(({ feed, steps }) => [feed, ...steps.values()])).not.toContainEqual([]))
    await users[0].client.actor(Counter, ticker).Tick()
    await load.jobs.startLong(urls.size)
    for (const user of users) load.work(user)
    load.repeat((round) => load.jobs.runShort(round))
    await eventually(() => expect(Array.from(adds.values())).not.toContainEqual([]))
    await load.flows(users, 1)
    await load.agreeOnPresence()
    return load
  }

  /** Every key that the users subscribe to, as `TOPIC.KEY`. */
  get keys(): Array<string> {
    return this.logsOf(this.users[0]).map(([key]) => key)
  }

  /** The one of `keys` to which the users publish directly. */
  get feed(): string {
    return `${Feed.name}.${this.name}`
  }

  /** The newest step of the ticker that has reached a user. */
  tick(user = this.users[0]): Step | undefined {
    return eventsOf(user.steps.get(this.ticker)!).at(-1)?.value
  }

  /** Waits until each of these users has had new events on every key, new values of views and new items of jobs. */
  async flows(users = this.users, count = 3): Promise<void> {
    const progress = () =>
      users.flatMap((user) => {
        const events = this.logsOf(user).map(([key, items]) => [`events of ${key}`, eventsOf(items).length] as const)
        const all = [...events, ...this.views.progress(user), ...this.jobs.progress(user)]
        return all.map(([what, size]) => ({ what: `${what} for user ${user.index} on ${user.node}`, size }))
      })
    const before = progress()
    await eventually(() => {
      const stuck = progress().filter(({ size }, index) => size < before[index].size + count)
      expect(
        stuck.map(({ what }) => what),
        `what does not move, and failures: ${this.failures.join()}`
      ).toEqual([])
    })
  }

  /** Waits until every user has had `count` new events on each of these keys. The feed's need no actor. */
  async eventsFlow(keys: ReadonlyArray<string>, count: number): Promise<void> {
    const logs = this.users.flatMap((user) => this.logsOf(user)).filter(([key]) => keys.includes(key))
    const wanted = logs.map(([, items]) => eventsOf(items).length + count)
    await eventually(() => {
      logs.forEach(([key, items], n) => expect(eventsOf(items).length, key).toBeGreaterThanOrEqual(wanted[n]))
    })
  }

  /** Waits until every user has been told of a gap on each of these keys. */
  gapsArrive(keys: ReadonlyArray<string>): Promise<void> {
    return eventually(() => {
      for (const user of this.users) expect(this.keysWithGaps([user])).toEqual(expect.arrayContaining([...keys]))
    })
  }

  /** Waits until the users see their present connections as members, and no others. Those on `lostNode` must be gone. */
  agreeOnPresence(lostNode?: string): Promise<void> {
    return eventually(() => {
      const users = this.users.filter(({ node }) => node !== lostNode)
      const ids = new Set(users.map(({ client }) => client.connectionId))
      for (const { members } of users) expect(new Set(members)).toEqual(ids)
    })
  }

  /** Ends the work and judges it. Gives what only some faults excuse. */
  async finish(): Promise<{ failedSays: Array<string>; keysWithGaps: Array<string> }> {
    await this.flows()
    await this.agreeOnPresence()
    this.running = false
    await Promise.all(this.workers)
    expect(this.failures).toEqual([])
    const [{ client }] = this.users
    await client.actor(Counter, this.ticker).Stop()
    for (const key of [...this.adds.keys(), this.ticker]) await this.judgeCounter(key)
    await this.judgeFeed()
    await this.jobs.judge()
    expect(this.failures).toEqual([])
    return { failedSays: Array.from(new Set(this.failedSays)), keysWithGaps: this.keysWithGaps(this.users) }
  }

  private logsOf({ feed, steps }: User): Array<readonly [key: string, items: ReadonlyArray<Item<unknown>>]> {
    return [[this.feed, feed], ...Array.from(steps, ([key, items]) => [`${Steps.name}.${key}`, items] as const)]
  }

  private keysWithGaps(users: ReadonlyArray<User>): Array<string> {
    const logs = users.flatMap((user) => this.logsOf(user))
    return this.keys.filter((key) => logs.some(([of, items]) => of === key && items.some(({ _tag }) => _tag === "Gap")))
  }

  private async judgeCounter(key: string): Promise<void> {
    const { total } = await this.users[0].client.actor(Counter, key).Read()
    const totals = Array.from({ length: total }, (_, index) => index + 1)
    const replies = this.adds.get(key)?.map((step) => step.total)
    if (replies) expect(replies.toSorted(ascending), `replies of ${key}`).toEqual(totals)
    await this.views.judge(key, total)
    const logs = this.users.map(({ steps }) => steps.get(key)!)
    await eventually(() => logs.forEach((items) => expect(eventsOf(items).at(-1)?.value.total, key).toBe(total)))
    // An epoch may begin at any step, and must then hold each later one.
    const events = eventsOf(logs.flat())
    const valuesOf = (epoch: string, isFirst: boolean) => {
      const event = events.find((other) => other.epoch === epoch)
      return totals.slice(isFirst || !event ? 0 : event.value.total - event.offset).map(String)
    }
    for (const items of logs) {
      const texts = items.map((item) => (item._tag === "Event" ? { ...item, value: `${item.value.total}` } : item))
      expect(checkEpochs(texts, valuesOf), key).toEqual([])
    }
  }

  private async judgeFeed(): Promise<void> {
    await this.users[0].client.calls.Say({ key: this.name, text: "end" })
    await eventually(() => this.users.forEach(({ feed }) => expect(eventsOf(feed).at(-1)?.value).toBe("end")))
    // Replies say where most texts belong. Of one that failed, subscribers need only agree.
    const seen = this.users.flatMap(({ feed }) => eventsOf(feed)).map((event) => ({ ...event, text: event.value }))
    const places = [...seen, ...this.said]
    const valuesOf = (epoch: string) => {
      const values: Array<string> = []
      for (const place of places) if (place.epoch === epoch) values[place.offset - 1] = place.text
      return values
    }
    for (const { feed } of this.users) expect(checkEpochs(feed, valuesOf), "feed").toEqual([])
    const distinct = new Set(places.map(({ epoch, offset }) => `${epoch} ${offset}`))
    expect(new Set(places.map(({ text }) => text)).size, "one place for each text").toBe(distinct.size)
  }

  private follow<A>(
    source: AsyncIterable<Delivery<A, unknown>>,
    items: Array<Item<A>>,
    onMembers?: (ids: Array<string>) => void
  ): void {
    const read = async () => {
      for await (const item of source) {
        if (item._tag === "Presence") onMembers?.(item.members.map(({ id }) => id))
        else items.push(item)
      }
    }
    read().catch((error) => this.failures.push(error))
  }

  private repeat(step: (round: number) => Promise<unknown>): void {
    const loop = async () => {
      for (let round = 0; this.running; round++) await Promise.all([step(round), setTimeout(PAUSE_MILLIS)])
    }
    this.workers.push(loop().catch((error) => this.failures.push(error)))
  }

  private work(user: User): void {
    const { client, index } = user
    for (const [key, replies] of this.adds) {
      this.repeat(async () => {
        const counter = client.actor(Counter, key)
        const [first, second] = await Promise.all([counter.Add(), counter.Add()])
        replies.push(first, second)
        expect(first.total, `the order of two adds to ${key}`).toBeLessThan(second.total)
        this.views.expectOwnWrite(user, key, second.total)
      })
    }
    this.repeat((round) => {
      const text = `${index}.${round}`
      return client.calls.Say({ key: this.name, text }).then(
        (position) => this.said.push({ text, ...position }),
        (error) => this.failedSays.push(error._tag)
      )
    })
  }
}

const ascending = (a: number, b: number) => a - b
