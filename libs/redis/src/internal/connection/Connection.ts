// One connection to Redis that reconnects by itself. Each attempt uses a new client of the `redis` package, so that the
// package never queues, resends or resubscribes anything on its own.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Redis from "redis"
import type { BrokerError } from "weft/hub"
import { backoffMillis, Timer } from "#runtime"
import { unavailable } from "./target.ts"

const RECONNECT = { minMillis: 25, maxMillis: 1000, jitter: 0.5 }

export type Client = ReturnType<typeof Redis.createClient>

/** The system clock. Redis expires keys in real time, so timers here ignore a clock that the program provides. */
export const realClock: Clock.Clock = Context.get(Context.empty(), Clock.Clock)

/** How a connection reaches Redis, and whom it tells of outages. */
export interface ConnectionOptions {
  readonly create: () => Client
  readonly timeoutMillis: number
  /** Describes a failure in words that are safe to log. */
  readonly describe: (cause: unknown) => string
  /** Called with a failure when an attempt or the connection fails, and with none when it has come up. */
  readonly onChange: (failure?: BrokerError) => void
}

/** What the user of a connection does at each point in its life. */
export interface ConnectionHooks {
  /** Checks and sets up a new connection, before `onUp`. If it rejects, the attempt has failed. */
  prepare(client: Client): Promise<void>
  /** A health check that runs periodically. If it rejects or times out, the connection is replaced. */
  probe(client: Client): Promise<unknown>
  onUp(client: Client): void
  onDown?(cause: unknown): void
}

/**
 * One timer serves all three waits: the delay before a reconnect, the deadline of a reply, and the next health check.
 */
export class Connection {
  /** The connected client, or undefined while the connection is down. */
  client: Client | undefined = undefined
  /** The latest client, connected or not. Events from any other client are ignored. */
  private attempt: Client | undefined = undefined
  /** Failures since the last successful health check, for the backoff. */
  private failures = 0
  /** Whether the timer is currently the deadline of a reply. */
  private isWaiting = false
  private readonly timer = new Timer(realClock, () => this.onTimer())
  private readonly options: ConnectionOptions
  private readonly hooks: ConnectionHooks

  constructor(options: ConnectionOptions, hooks: ConnectionHooks) {
    this.options = options
    this.hooks = hooks
  }

  open(): void {
    const client = (this.attempt = this.options.create())
    client.on("error", (cause: unknown) => this.reconnect(client, cause))
    client.on("end", () => this.reconnect(client, new Error("the connection ended")))
    const ready = client.connect().then(() => this.hooks.prepare(client))
    this.awaitReply(client, ready, () => {
      this.client = client
      this.hooks.onUp(client)
      this.options.onChange()
    })
  }

  /** Closes `client` and schedules a new attempt. Does nothing if that client has already been replaced. */
  reconnect(client: Client, cause: unknown): void {
    if (client !== this.attempt) return
    this.close()
    this.timer.setIn(backoffMillis(RECONNECT, this.failures++))
    this.hooks.onDown?.(cause)
    this.options.onChange(unavailable(this.options.describe(cause)))
  }

  close(): void {
    const { attempt } = this
    this.attempt = this.client = undefined
    this.isWaiting = false
    this.timer.clear()
    if (attempt?.isOpen) attempt.destroy()
  }

  /** Calls `then` and schedules the next health check if `answer` resolves in time. Otherwise reconnects. */
  private awaitReply(client: Client, answer: Promise<unknown>, then: () => void): void {
    this.isWaiting = true
    this.timer.setIn(this.options.timeoutMillis)
    answer.then(
      () => {
        // A client that was destroyed while connecting can still finish connecting.
        if (client !== this.attempt) return client.isOpen && client.destroy()
        this.isWaiting = false
        this.timer.setIn(this.options.timeoutMillis / 2)
        then()
      },
      (cause: unknown) => this.reconnect(client, cause)
    )
  }

  private onTimer(): void {
    const { attempt, options } = this
    if (attempt === undefined) this.open()
    else if (this.isWaiting) this.reconnect(attempt, new Error(`no answer came within ${options.timeoutMillis} ms`))
    else this.awaitReply(attempt, this.hooks.probe(attempt), () => (this.failures = 0))
  }
}
