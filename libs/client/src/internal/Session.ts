// A typed client's state across connections. It signs in on each socket that the `Reconnector` opens, lets calls,
// subscriptions and parts send on it, routes the server's messages to them, and tells them when the socket is lost.
import { type Failure, FromServer, GOING_AWAY, SignInCode, ToServer } from "#rpc"
import { checkLimit } from "#runtime"
import { ClientStopped } from "../errors.ts"
import type { ClientOptions } from "../options.ts"
import type { Closed } from "../Transport.ts"
import { Calls } from "./calls/Calls.ts"
import type { ClientPart } from "./ClientPart.ts"
import type { Connection, Request } from "./connection/Connection.ts"
import { type ConnectionHost, OUTDATED, type TypedSocket } from "./connection/ConnectionHost.ts"
import { lost, Reconnector, type SocketHandler } from "./connection/Reconnector.ts"
import { RpcConnection } from "./connection/RpcConnection.ts"
import { TokenSource } from "./connection/TokenSource.ts"
import { Watchdog } from "./connection/Watchdog.ts"
import type { Environment } from "./Environment.ts"
import { SyncedSet } from "./sync/SyncedSet.ts"
import { type Subscription, subscriptionId } from "./topics/Subscription.ts"

export class Session implements SocketHandler, FromServer.Listener, ConnectionHost {
  readonly reconnector: Reconnector
  readonly calls: Calls
  readonly subscriptions: SyncedSet<Subscription>
  /** The parts that have been used so far, each under its class. */
  readonly parts = new Map<unknown, ClientPart>()
  readonly env: Environment
  /**
   * The server's id for the current connection, once it is signed in. It is also this client's id in presence. Over
   * HTTP it is empty while there is no event stream.
   */
  connectionId: string | undefined = undefined
  readonly tokens: TokenSource
  readonly waitForCalls: boolean
  readonly version: number | undefined
  #connection: Connection | undefined = undefined
  #watchdog: Watchdog | undefined = undefined
  #flushing = false

  constructor(options: ClientOptions, env: Environment, callMillis: number, lazy: boolean, version?: number) {
    const { clock } = env
    const maxUnsent = checkLimit("maxUnsentCalls", options.maxUnsentCalls ?? 1024)
    this.env = env
    this.version = version
    this.waitForCalls = options.waitForCalls ?? true
    this.tokens = new TokenSource(options.token, clock, () => this.#renewToken())
    this.calls = new Calls(clock, maxUnsent, this.waitForCalls, this.flush, () => this.reconnector.whyOffline)
    this.subscriptions = new SyncedSet(clock, callMillis, this.flush)
    this.reconnector = new Reconnector(options, { protocols: ["weft.v1"], binaryType: "arraybuffer" }, this, env, lazy)
  }

  /** Sends as many waiting requests as the connection has room for. It does nothing until the client is signed in. */
  readonly flush = (): void => {
    const connection = this.#connection
    if (connection === undefined || this.connectionId === undefined || this.#flushing) return
    this.#flushing = true
    try {
      this.#flushAllButCalls(connection)
      this.calls.flush(connection)
      // A call may have failed just now, and its caller may have reacted by subscribing or watching.
      this.#flushAllButCalls(connection)
    } finally {
      this.#flushing = false
    }
  }

  get isIdle(): boolean {
    return this.calls.size + this.subscriptions.size + this.parts.size === 0
  }

  afterMessage(): void {
    this.#watchdog?.onMessage()
    for (const part of this.parts.values()) part.afterMessage?.()
  }

  // The Reconnector calls these. `SocketHandler` describes each.

  prepare(): Promise<unknown> | undefined {
    return this.tokens.fetch()
  }

  open(): void {
    const { reconnector, env } = this
    const socket: TypedSocket = reconnector.socket!
    const http = socket.connectOverHttp?.(this)
    const connection: Connection = http ?? new RpcConnection(socket, env.clock, this.waitForCalls, this.flush)
    this.#connection = connection
    this.#sendHello(connection, (result, failure) => {
      if (failure?.reason === "not signed in" || failure?.reason === "forbidden") {
        return reconnector.stop(failure.minVersion ? "outdated" : "refused", failure.message)
      }
      const welcome = failure === undefined ? FromServer.welcome.decode(result) : undefined
      if (welcome?._tag !== "Success") {
        return reconnector.drop(lost(failure?.message ?? "The server's welcome is not weft's."))
      }
      const { connection: id, beatMillis, expiresInMillis, limits } = welcome.success
      if (limits !== undefined) connection.setLimits?.(limits)
      this.connectionId = id
      this.tokens.scheduleRenewal(expiresInMillis ?? null)
      const interval = beatMillis !== null && beatMillis > 0 ? beatMillis : Infinity
      const onDead = (): void => reconnector.drop(lost("The server went silent."))
      this.#watchdog = new Watchdog(env.clock, interval, () => connection.probe(), onDead)
      reconnector.markConnected(http && "http")
    })
  }

  message(data: string | ArrayBuffer | Blob): void {
    if (this.#connection !== undefined) FromServer.read(data, this)
    this.afterMessage()
  }

  // Errors are ignored, because a close follows each one and the status reports its cause.
  error(): void {}

  close({ code, reason, status }: Closed): void {
    this.#forgetConnection()
    this.subscriptions.disconnect()
    for (const part of this.parts.values()) part.disconnect?.()
    this.calls.disconnect(code === 1001 && reason === GOING_AWAY)
    if (status === 401) this.reconnector.stop("refused", "The server refused to sign this client in (HTTP 401).")
    else if (code === SignInCode.removed) this.reconnector.stop("removed", reason || "The server removed this user.")
    else if (code === OUTDATED) this.reconnector.stop("outdated", reason)
  }

  networkChanged(): void {
    this.#watchdog?.checkNow()
  }

  stopped(reason: ClientStopped["reason"], message: string): void {
    const error = new ClientStopped({ reason, message })
    this.#forgetConnection()
    this.subscriptions.stop(error)
    for (const part of this.parts.values()) part.stop?.(error)
    this.calls.stop(error)
  }

  // `FromServer.read` calls these.

  onReply(id: unknown, result: unknown, failure: Failure | undefined): void {
    this.#connection?.onReply?.(id, result, failure)
    this.flush()
  }

  onItem(id: unknown, value: unknown): void {
    this.#connection?.onItem?.(id, value)
  }

  /** Notifications that arrive before the reply to a subscribe belong to an earlier subscription, and are ignored. */
  topicListener(topic: string, key: string): Subscription | undefined {
    const subscription = this.subscriptions.get(subscriptionId(topic, key))
    return subscription?.position && subscription
  }

  onNotification(method: string, params: Record<string, unknown>): void {
    for (const part of this.parts.values()) part.onNotification?.(method, params)
  }

  #flushAllButCalls(connection: Connection): void {
    if (connection === this.#connection) this.subscriptions.flush(connection)
    for (const part of this.parts.values()) if (connection === this.#connection) part.flush?.(connection)
  }

  #forgetConnection(): void {
    this.#connection?.close()
    this.#watchdog?.stop()
    this.tokens.cancelRenewal()
    this.#connection = this.#watchdog = this.connectionId = undefined
  }

  #sendHello(connection: Connection, onReply: Request["onReply"]): void {
    connection.send({ body: ToServer.hello(this.tokens.token, this.waitForCalls, this.version), onReply })
  }

  /** Fetches a new token and sends it on the current connection. If either step fails, it is tried again later. */
  #renewToken(): void {
    const connection = this.#connection
    const tokens = this.tokens
    const send = (): void => {
      if (connection === undefined || connection !== this.#connection) return
      this.#sendHello(connection, (result) => {
        const welcome = FromServer.welcome.decode(result)
        tokens.scheduleRenewal(welcome._tag === "Success" ? (welcome.success.expiresInMillis ?? null) : undefined)
      })
    }
    tokens.fetch()!.then(send, () => connection === this.#connection && tokens.scheduleRenewal())
  }
}
