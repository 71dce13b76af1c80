// A client's life across connections: signs in on each, then lets subscriptions and calls use it.
import { ErrorCode, GOING_AWAY, SignInCode } from "#rpc"
import { checkLimit, Timer } from "#runtime"
import { ClientStopped } from "../errors.ts"
import type { ClientOptions } from "../options.ts"
import type { Status } from "../Status.ts"
import type { Closed } from "../Transport.ts"
import { Calls } from "./Calls.ts"
import { bodyOf, Channel } from "./Channel.ts"
import { type Handler, lost, Reconnector } from "./Reconnector.ts"
import * as replies from "./replies.ts"
import { Subscriptions } from "./Subscriptions.ts"
import { Watchdog } from "./Watchdog.ts"
import type { World } from "./world.ts"

/** How often the date is checked while a renewal is planned. Timers stand still while a machine sleeps. */
const DATE_CHECK_MILLIS = 5000
/** The longest that a renewal may take before another is started. */
const RENEWAL_MILLIS = 10_000

export class Session implements Handler {
  readonly reconnector: Reconnector
  readonly calls: Calls
  readonly subscriptions: Subscriptions
  /** The server's id for the present connection, which is also this client's id in presence. */
  connectionId: string | undefined = undefined
  private readonly world: World
  private readonly tokens: ClientOptions["token"]
  private token: string | undefined = undefined
  private fetches = 0
  /** The number of the fetch that gave `token`. */
  private fetched = 0
  private readonly waitForCalls: boolean
  private channel: Channel | undefined = undefined
  private watchdog: Watchdog | undefined = undefined
  private readonly renewal: Timer
  /** When the token expires and when to renew it, each by the monotonic clock and by the date. */
  private expiry = { at: Infinity, date: Infinity }
  private due = { at: Infinity, date: Infinity }
  private pumping = false

  constructor(options: ClientOptions, world: World, callMillis: number) {
    this.waitForCalls = options.waitForCalls ?? true
    this.world = world
    this.tokens = options.token
    const pump = (): void => this.pump()
    this.calls = new Calls(
      world.clock,
      { maxUnsent: checkLimit("maxUnsentCalls", options.maxUnsentCalls ?? 1024), waitForCalls: this.waitForCalls },
      pump,
      () => this.reconnector.whyOffline
    )
    this.subscriptions = new Subscriptions(world, callMillis, pump)
    this.renewal = new Timer(world.clock, () => this.renewIfDue())
    this.reconnector = new Reconnector(options, { protocols: ["weft.v1"], binaryType: "arraybuffer" }, this, world)
  }

  private pump(): void {
    const { channel } = this
    if (channel === undefined || this.connectionId === undefined || this.pumping) return
    this.pumping = true
    try {
      this.subscriptions.flush(channel)
      this.calls.flush(channel)
      // A call that failed just now may have set off a subscription.
      if (channel === this.channel) this.subscriptions.flush(channel)
    } finally {
      this.pumping = false
    }
  }

  prepare(): Promise<unknown> | undefined {
    const { tokens } = this
    if (typeof tokens !== "function") return void (this.token = tokens)
    const fetch = ++this.fetches
    return Promise.resolve()
      .then(tokens)
      .then((token) => {
        if (fetch < this.fetched) return
        this.fetched = fetch
        this.token = token
      })
  }

  open(): void {
    const channel = (this.channel = new Channel(this.reconnector.socket!, this.world.clock, this.waitForCalls, () =>
      this.pump()
    ))
    this.hello(channel, (result, failure) => {
      if (failure?.code === ErrorCode.NotSignedIn || failure?.code === ErrorCode.Forbidden) {
        return this.reconnector.stop("refused", failure.message)
      }
      const welcome = failure === undefined ? replies.welcome.decode(result) : undefined
      if (welcome?._tag !== "Success") {
        return this.reconnector.drop(lost(failure?.message ?? "The server's welcome is not weft's."))
      }
      const { connection, beatMillis, expiresInMillis, limits } = welcome.success
      if (limits !== undefined) channel.setLimits(limits)
      this.connectionId = connection
      this.planRenewal(expiresInMillis ?? null)
      const dead = (): void => this.reconnector.drop(lost("The server went silent."))
      this.watchdog = new Watchdog(
        this.world.clock,
        beatMillis !== null && beatMillis > 0 ? beatMillis : Infinity,
        () => channel.probe(),
        dead
      )
      this.reconnector.welcome()
    })
  }

  message(data: string | ArrayBuffer | Blob): void {
    const { channel } = this
    this.watchdog?.heard()
    const message = parse(data)
    if (channel === undefined || message === undefined) return
    const { id, method, params, result, error } = message
    if (typeof method !== "string") {
      const failure = replies.failureOf(error)
      if (result !== undefined || failure !== undefined) channel.take(id)?.answer(result, failure)
      this.pump()
    } else if (typeof params === "object" && params !== null) {
      const { topic, key } = params
      if (method === "rpc.item") channel.find(params.id)?.item?.(params.value)
      else if (typeof topic === "string" && typeof key === "string") {
        this.subscriptions.find(topic, key)?.notify(method, params)
      }
    }
  }

  // Every error is followed by a close, whose cause the status shows.
  error(): void {}

  close({ code, reason, status }: Closed): void {
    this.leave()
    this.subscriptions.disconnect()
    this.calls.disconnect(code === 1001 && reason === GOING_AWAY)
    if (status === 401) this.reconnector.stop("refused", "The server refused to sign this client in (HTTP 401).")
    else if (code === SignInCode.removed) this.reconnector.stop("removed", reason || "The server removed this user.")
  }

  suspect(): void {
    this.watchdog?.suspect()
  }

  stopped(status: Extract<Status, { _tag: "Stopped" }>): void {
    const error = new ClientStopped({ reason: status.reason, message: status.message })
    this.leave()
    this.subscriptions.stop(error)
    this.calls.stop(error)
  }

  private leave(): void {
    this.channel?.close()
    this.watchdog?.stop()
    this.renewal.clear()
    this.channel = this.watchdog = this.connectionId = undefined
  }

  private hello(channel: Channel, answer: (result: unknown, failure: replies.Failure | undefined) => void): void {
    const params = { token: this.token, limits: true, waitForCalls: this.waitForCalls ? undefined : false }
    channel.send({ ...bodyOf("rpc.hello", params), answer })
  }

  /** With no `expiresInMillis`, the old token still holds. */
  private planRenewal(expiresInMillis?: number | null, withinMillis = Infinity): void {
    if (typeof this.tokens !== "function") return
    const [at, date] = [this.renewal.now(), this.world.clock.currentTimeMillisUnsafe()]
    if (expiresInMillis !== undefined) {
      const millis = expiresInMillis ?? Infinity
      this.expiry = { at: at + millis, date: date + millis }
    }
    const left = Math.min(this.expiry.at - at, this.expiry.date - date)
    const wait = Math.min(withinMillis, Math.max(1000, 0.75 * left))
    this.due = { at: at + wait, date: date + wait }
    this.renewal.setIn(wait === Infinity ? wait : Math.min(wait, DATE_CHECK_MILLIS))
  }

  private renewIfDue(): void {
    const { at, date } = this.due
    const wait = Math.min(at - this.renewal.now(), date - this.world.clock.currentTimeMillisUnsafe())
    if (wait >= 1) this.renewal.setIn(Math.min(wait, DATE_CHECK_MILLIS))
    else this.renew()
  }

  private renew(): void {
    const { channel } = this
    // In case the token or the server's answer never comes.
    this.planRenewal(undefined, RENEWAL_MILLIS)
    const send = (): void => {
      if (channel === undefined || channel !== this.channel) return
      this.hello(channel, (result) => {
        const welcome = replies.welcome.decode(result)
        this.planRenewal(welcome._tag === "Success" ? (welcome.success.expiresInMillis ?? null) : undefined)
      })
    }
    this.prepare()!.then(send, () => channel === this.channel && this.planRenewal())
  }
}

interface Incoming {
  readonly id?: unknown
  readonly method?: unknown
  readonly params?: Record<string, unknown> | null
  readonly result?: unknown
  readonly error?: unknown
}

// What cannot be read is skipped: a call that it was meant for meets its deadline, and an event shows as a jump.
const parse = (data: unknown): Incoming | undefined => {
  try {
    return (JSON.parse(data as string) as Incoming | null) ?? undefined
  } catch {
    return undefined
  }
}
