// One connection to Redis that mends itself. Each attempt gets a new client, so that nothing is queued, resent or
// resubscribed behind our back.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Redis from "redis"
import { Timer } from "#runtime"

export type Client = ReturnType<typeof Redis.createClient>

/** Redis keeps real time, whatever clock the program is given. */
export const realClock: Clock.Clock = Context.get(Context.empty(), Clock.Clock)

export interface LineOwner {
  /** Runs on a fresh connection, before `up`. */
  prepare(client: Client): Promise<void>
  /** Runs now and then. If it fails or takes too long, the connection is replaced. */
  probe(client: Client): Promise<unknown>
  up(client: Client): void
  down(cause: unknown): void
}

export class Line {
  /** Set while it is up. */
  client: Client | undefined = undefined
  private attempt: Client | undefined = undefined
  private failures = 0
  private isWaiting = false
  private readonly timer = new Timer(realClock, () => this.onTimer())
  private readonly create: () => Client
  private readonly owner: LineOwner
  private readonly timeoutMillis: number

  constructor(create: () => Client, owner: LineOwner, timeoutMillis: number) {
    this.create = create
    this.owner = owner
    this.timeoutMillis = timeoutMillis
  }

  open(): void {
    const client = (this.attempt = this.create())
    client.on("error", (cause: unknown) => this.drop(client, cause))
    client.on("end", () => this.drop(client, new Error("the connection ended")))
    const ready = client.connect().then(() => this.owner.prepare(client))
    this.expect(client, ready, () => {
      this.client = client
      this.owner.up(client)
    })
  }

  /** Replaces the connection, unless that has been done already. */
  drop(client: Client, cause: unknown): void {
    if (client !== this.attempt) return
    this.close()
    this.timer.setIn((0.5 + Math.random() / 2) * Math.min(1000, 25 * 2 ** this.failures++))
    this.owner.down(cause)
  }

  close(): void {
    const { attempt } = this
    this.attempt = this.client = undefined
    this.isWaiting = false
    this.timer.clear()
    if (attempt?.isOpen) attempt.destroy()
  }

  private expect(client: Client, answer: Promise<unknown>, then: () => void): void {
    this.isWaiting = true
    this.timer.setIn(this.timeoutMillis)
    answer.then(
      () => {
        // A client that was destroyed while it connected can still come up.
        if (client !== this.attempt) return client.isOpen && client.destroy()
        this.isWaiting = false
        this.timer.setIn(this.timeoutMillis / 2)
        then()
      },
      (cause: unknown) => this.drop(client, cause)
    )
  }

  private onTimer(): void {
    const { attempt } = this
    if (attempt === undefined) this.open()
    else if (this.isWaiting) this.drop(attempt, new Error(`no answer came within ${this.timeoutMillis} ms`))
    else this.expect(attempt, this.owner.probe(attempt), () => (this.failures = 0))
  }
}
