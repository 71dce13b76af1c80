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
  /** Checks and sets up a new connection. If it rejects, the attempt has failed. */
  readonly prepare: (client: Client) => Promise<void>
  /** A health check that runs periodically. If it rejects or times out, the connection is replaced. */
  readonly probe: (client: Client) => Promise<unknown>
  /** Called with a failure when an attempt or the connection fails, and with none when it has come up. */
  readonly onChange: (failure?: BrokerError) => void
}

/**
 * One timer serves all three waits: the delay before a reconnect, the deadline of a reply, and the next health check.
 */
export class Connection {
  /** The connected client, or undefined while the connection is down. */
  client: Client | undefined = undefined
  /** Why the connection is down, unless it is up or on its first attempt. */
  failure: BrokerError | undefined = undefined
  /** The latest client, connected or not. Events from any other client are ignored. */
  private attempt: Client | undefined = undefined
  /** Failures since the last successful health check, for the backoff. */
  private failures = 0
  /** Whether the timer is currently the deadline of a reply. */
  private isWaiting = false
  private readonly timer = new Timer(realClock, () => this.onTimer())
  private readonly options: ConnectionOptions

  constructor(options: ConnectionOptions) {
    this.options = options
  }

  open(): void {
    const client = (this.attempt = this.options.create())
    client.on("error", (cause: unknown) => this.reconnect(client, cause))
    client.on("end", () => this.reconnect(client, new Error("the connection ended")))
    const ready = client.connect().then(() => this.options.prepare(client))
    this.awaitReply(client, ready, () => {
      this.client = client
      this.failure = undefined
      this.options.onChange()
    })
  }

  /** Closes `client` and schedules a new attempt. Does nothing if that client has already been replaced. */
  reconnect(client: Client, cause: unknown): void {
    if (client !== this.attempt) return
    this.close()
    this.timer.setIn(backoffMillis(RECONNECT, this.failures++))
    this.failure = unavailable(this.options.describe(cause))
    this.options.onChange(this.failure)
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
    else this.awaitReply(attempt, this.options.probe(attempt), () => (this.failures = 0))
  }
}
