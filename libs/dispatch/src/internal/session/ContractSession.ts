// Builds the parts that serve one connection, and controls their lifetime: start, shutdown and disconnection.
//
// A message passes from the ReadLoop, through Admission, to the RequestScheduler, which starts its method and hands
// the outcome to the ReplyWriter.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { CurrentLogAnnotations } from "effect/References"
import { type Channel, errors, SignInCode } from "#rpc"
import type { BaseContext } from "../../implementation.ts"
import { type AuthListener, AuthState, type UpgradeAuth } from "../auth/AuthState.ts"
import { Connection } from "../Connection.ts"
import type { FindMethod } from "../Method.ts"
import { ReplyWriter } from "../replies/ReplyWriter.ts"
import type { ClientIds, RouteConfig } from "../RouteConfig.ts"
import { RequestOrder } from "../scheduling/RequestOrder.ts"
import { RequestScheduler } from "../scheduling/RequestScheduler.ts"
import { Admission } from "./Admission.ts"
import { awaitExchangeEnd } from "./exchangeEnd.ts"
import { ConnectHook, type ConnectListener } from "./ConnectHook.ts"
import { ReadLoop } from "./ReadLoop.ts"

// A stream that is about to end looks the same as one that never will, so at shutdown every stream gets this long.
const STREAM_DRAIN_MILLIS = 1000

/** Services for one connection only, such as those from an HTTP middleware. They take precedence over the route's. */
export const ConnectionServices = Context.Reference<Context.Context<never> | undefined>("weft/ConnectionServices", {
  defaultValue: () => undefined
})

/** Implements `Dispatcher.Session`. Its effects are getters, so that an idle connection does not hold them. */
export class ContractSession<E> implements AuthListener, ConnectListener {
  private readonly connection: Connection<E>
  private readonly scheduler: RequestScheduler
  private readonly order: RequestOrder
  private readonly loop: ReadLoop
  private readonly upgradeAuth: UpgradeAuth
  private connectHook: ConnectHook | undefined

  constructor(route: RouteConfig, find: FindMethod, channel: Channel<E>, context: BaseContext, auth: UpgradeAuth) {
    const order = (this.order = new RequestOrder())
    context = { ...context, close: this.close.bind(this) } as BaseContext
    const connection = (this.connection = new Connection(route, channel, context, order))
    const replies = new ReplyWriter(connection)
    const scheduler = (this.scheduler = new RequestScheduler(connection, order, replies, this))
    this.loop = new ReadLoop(connection, new Admission(connection, find, scheduler, replies), scheduler, replies)
    this.upgradeAuth = auth
  }

  /** Who is connected, for the inspector. */
  get client(): ClientIds & { readonly remoteAddress?: string | undefined } {
    return this.connection.context
  }

  get run(): Effect.Effect<void, E> {
    return Effect.withFiber((fiber) => {
      const { connection } = this
      const { route } = connection
      const own = fiber.getRef(ConnectionServices)
      if (own !== undefined) connection.services = mergeServices(route.services, own)
      if (route.requiresSignIn) connection.auth = new AuthState(route, this, this.upgradeAuth)
      if (!connection.mustSignIn) this.runOnConnect()
      // Until the client has signed in there is one queue, so that no request overtakes a hello that is waiting.
      if (!route.waitForCalls && !connection.mustSignIn) connection.order.stopWaitingForCalls()
      return this.serve()
    })
  }

  get drain(): Effect.Effect<void> {
    return Effect.suspend(() => {
      const { scheduler } = this
      scheduler.refuseWaiting(errors.draining)
      this.loop.advance()
      if (scheduler.pendingCalls === 0) return Effect.void
      return Effect.flatMap(Effect.timeoutOption(scheduler.awaitIdle(), STREAM_DRAIN_MILLIS), () => {
        scheduler.abort("streams")
        return scheduler.awaitIdle()
      })
    })
  }

  get abort(): Effect.Effect<void> {
    return Effect.sync(() => {
      this.scheduler.abort("all")
      this.loop.advance()
    })
  }

  onRequestEnded(): void {
    this.loop.onRequestEnded()
    this.connection.channel.exchange?.onChange?.()
  }

  onTokenAccepted(userId: string, user: unknown): void {
    // The context is replaced and not changed, so a running call keeps the user that it started with.
    this.connection.context = { ...this.connection.context, user, userId } as BaseContext
    // A token from the upgrade request is accepted before `auth` is set, and `run` then starts the hook.
    if (this.connection.auth !== undefined) this.runOnConnect()
  }

  onReady(): void {
    const { exchange } = this.connection.channel
    if (exchange !== undefined) exchange.isHeld = false
    this.order.countHold(-1)
    this.onRequestEnded()
  }

  disconnect(code: number, reason: string): void {
    if (this.connection.phase === "stopped") return
    this.scheduler.refuseWaiting(errors.closing)
    // A JSON response has no close notice, so each running request gets an answer that says why it ended.
    if (this.connection.answersOnce) this.scheduler.answerRunning(errors.cutOff(reason))
    this.connection.phase = "stopped"
    this.connection.channel.end(code, reason)
    // Interrupting requests runs their finalizers, which must not happen inside the caller. It may be one of those
    // requests, or the hub in the middle of a loop over connections.
    queueMicrotask(() => {
      this.scheduler.stop()
      this.onRequestEnded()
    })
  }

  /** The `close` of a handler's context. As after `Hub.disconnect`, a client does not reconnect by itself. */
  private close(reason?: string): void {
    this.disconnect(SignInCode.removed, typeof reason === "string" ? reason : "The server closed this connection.")
  }

  /** Starts the route's `onConnect`, unless it has none or that has been done. No request starts until it is ready. */
  private runOnConnect(): void {
    const { connection } = this
    const { onConnect } = connection.route
    if (onConnect === undefined || this.connectHook !== undefined || connection.phase === "stopped") return
    if (connection.channel.exchange !== undefined) connection.channel.exchange.isHeld = true
    this.order.countHold(1)
    this.connectHook = new ConnectHook(onConnect, connection, this)
    connection.connected = this.connectHook.ready
  }

  private serve(): Effect.Effect<void, E> {
    const reading = this.connection.channel.forEachRead((messages) => this.loop.read(messages))
    // An idle connection holds this Effect, and `matchEffect` would make it three times as large.
    const answered = Effect.flatMap(Effect.exit(reading), (exit) => this.answerLast(exit))
    return Effect.onExit(answered, () => {
      this.connection.phase = "stopped"
      this.loop.stop()
      this.scheduler.stop()
      // Requests may use what `onConnect` acquired, so its scope closes after they have ended.
      return Effect.andThen(this.scheduler.awaitIdle(), this.connectHook?.close ?? Effect.void)
    })
  }

  /** Waits for the replies that are still owed once reading has ended, unless it ended with a defect. */
  private answerLast(reading: Exit.Exit<void, E>): Effect.Effect<void, E> {
    const { connection, scheduler } = this
    const { exchange } = connection.channel
    if (Exit.isFailure(reading)) return Effect.tapError(reading, () => scheduler.awaitLastReplies())
    if (exchange === undefined) return scheduler.awaitLastReplies()
    return awaitExchangeEnd(exchange, connection, scheduler, () => this.loop.advance())
  }
}

/** Adds a connection's own services to the route's. The log annotations of both are kept. */
const mergeServices = (route: Context.Context<never>, own: Context.Context<never>): Context.Context<never> => {
  const annotations = { ...Context.get(own, CurrentLogAnnotations), ...Context.get(route, CurrentLogAnnotations) }
  return Context.add(Context.merge(route, own), CurrentLogAnnotations, annotations)
}
