// One connection to Redis that mends itself. Each attempt gets a new client, so that nothing is queued, resent or
// resubscribed behind our back.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Redis from "redis"
import { Timer } from "#runtime"

export type Client = ReturnType<typeof Redis.createClient>

/** Redis keeps real time, whatever clock the program is given. */
export const realClock: Clock.Clock = Context.get(Context.empty(), Clock.Clock)

export interface ConnectionHooks {
  /** Runs on a fresh connection, before `up`. */
  prepare(client: Client): Promise<void>
  /** Runs now and then. If it fails or takes too long, the connection is replaced. */
  probe(client: Client): Promise<unknown>
  onUp(client: Client): void
  onDown(cause: unknown): void
}

export class Connection {
  /** Set while it is up. */
  client: Client | undefined = undefined
  private attempt: Client | undefined = undefined
  private failures = 0
  private isWaiting = false
  private readonly timer = new Timer(realClock, () => this.onTimer())
  private readonly create: () => Client
  private readonly hooks: ConnectionHooks
  private readonly timeoutMillis: number

  constructor(create: () => Client, owner: ConnectionHooks, timeoutMillis: number) {
    this.create = create
    this.hooks = owner
    this.timeoutMillis = timeoutMillis
  }

  open(): void {
    const client = (this.attempt = this.create())
    client.on("error", (cause: unknown) => this.reconnect(client, cause))
    client.on("end", () => this.reconnect(client, new Error("the connection ended")))
    const ready = client.connect().then(() => this.hooks.prepare(client))
    this.awaitReply(client, ready, () => {
      this.client = client
      this.hooks.onUp(client)
    })
  }

  /** Replaces the connection, unless that has been done already. */
  reconnect(client: Client, cause: unknown): void {
    if (client !== this.attempt) return
    this.close()
    this.timer.setIn((0.5 + Math.random() / 2) * Math.min(1000, 25 * 2 ** this.failures++))
    this.hooks.onDown(cause)
  }

  close(): void {
    const { attempt } = this
    this.attempt = this.client = undefined
    this.isWaiting = false
    this.timer.clear()
    if (attempt?.isOpen) attempt.destroy()
  }

  private awaitReply(client: Client, answer: Promise<unknown>, then: () => void): void {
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
      (cause: unknown) => this.reconnect(client, cause)
    )
  }

  private onTimer(): void {
    const { attempt } = this
    if (attempt === undefined) this.open()
    else if (this.isWaiting) this.reconnect(attempt, new Error(`no answer came within ${this.timeoutMillis} ms`))
    else this.awaitReply(attempt, this.hooks.probe(attempt), () => (this.failures = 0))
  }
}
