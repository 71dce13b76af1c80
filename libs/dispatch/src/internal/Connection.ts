// One client's connection, as methods see it: who the client is, where its messages go, and what methods keep for it.
import type * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Latch from "effect/Latch"
import type { Channel, MessageSink } from "#rpc"
import type { BaseContext } from "../implementation.ts"
import type { AuthState } from "./auth/AuthState.ts"
import { Heartbeat } from "./replies/Heartbeat.ts"
import type { RouteConfig } from "./RouteConfig.ts"

/** What a family of methods keeps for one connection, such as its subscriptions. See `Connection.stateOf`. */
export interface FamilyState {
  /** How many things it holds open that send the client messages, such as subscriptions. */
  readonly size?: number
  /** Releases what it holds, when the connection stops. It may be called more than once. */
  close?(): void
  /** Runs its rules again for a renewed token. If that is interrupted, it ends whatever they have not yet allowed. */
  reauthorize?(): Effect.Effect<void, never, unknown>
}

const NO_STATES: ReadonlyArray<FamilyState> = []

export class Connection<E = unknown> {
  /** It only moves forward. A draining connection starts no more requests, and a stopped one also sends no replies. */
  phase: "serving" | "draining" | "stopped" = "serving"
  /** Where to write messages. It is the channel itself until the first hello, and then a `Heartbeat` around it. */
  sink: MessageSink
  /** What handlers and rules receive as their second argument. */
  context: BaseContext
  /** The Effect services that handlers and rules run with. */
  services: Context.Context<never>
  /** Undefined on a route without `authenticate`. */
  auth: AuthState | undefined
  /** Opens when the route's `onConnect` has succeeded. It is undefined until that starts. */
  connected: Latch.Latch | undefined
  /** The version of the client's contract, as its hello gave it. */
  version = 0
  readonly route: RouteConfig
  readonly channel: Channel<E>
  /** The part of the connection's `RequestOrder` that a method may change. */
  readonly order: { stopWaitingForCalls(): void }
  // There are only a few families, and a short array takes far less memory than a Map.
  private states = NO_STATES

  constructor(route: RouteConfig, channel: Channel<E>, context: BaseContext, order: Connection["order"]) {
    this.route = route
    this.sink = this.channel = channel
    this.context = context
    this.services = route.services
    this.order = order
  }

  get mustSignIn(): boolean {
    return this.auth !== undefined && this.auth.identity === undefined
  }

  /** Whether a hello has succeeded. */
  get isWelcomed(): boolean {
    return this.sink !== this.channel
  }

  /** Whether a subscription or a watch is open. */
  get isFollowing(): boolean {
    return this.states.some((state) => (state.size ?? 0) > 0)
  }

  /** Whether it carries an HTTP request whose response is one message, so that nothing can follow a reply. */
  get answersOnce(): boolean {
    return this.channel.exchange?.isStream === false
  }

  /** Records that a hello has succeeded, which starts the heartbeat. */
  markWelcomed(): void {
    if (this.answersOnce) return
    if (!this.isWelcomed) this.sink = new Heartbeat(this.channel, this.route.clock, this.route.beatMillis)
  }

  /** Returns this connection's instance of a family's state class, and creates it on first use. */
  stateOf<State extends FamilyState & object>(StateClass: new () => State): State {
    for (const state of this.states) if (state instanceof StateClass) return state
    const state = new StateClass()
    this.states = this.states.concat(state)
    return state
  }

  /**
   * Lets each family run its rules again for a renewed token. Returns undefined if none has any to run. They all start at
   * once, because the client can cancel its renewal, and a family that had not started would keep what it holds.
   */
  reauthorize(): Effect.Effect<void, never, unknown> | undefined {
    const checks = this.states.flatMap((state) => state.reauthorize?.() ?? [])
    return checks.length === 0 ? undefined : Effect.all(checks, { concurrency: "unbounded", discard: true })
  }

  /** Like the route's `log`, with annotations that name this connection and its user. */
  log(level: "Error" | "Warn", message: string, cause?: Cause.Cause<unknown>): string {
    return this.route.log(level, message, this.context, cause)
  }

  /** Stops replies and timers, and releases the state of every family. It does not close the channel. */
  stop(): void {
    this.phase = "stopped"
    for (const state of this.states) state.close?.()
    this.auth?.close()
    if (this.sink instanceof Heartbeat) this.sink.stop()
  }
}
