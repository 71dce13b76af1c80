// The part of a server that is the same for every transport: it holds the routes, enforces the limits on connections,
// runs each client in a supervised fiber, and shuts down. See transport.ts for how a transport plugs in.
import * as Cause from "effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import { networkOf } from "#dispatch"
import {
  Cpu,
  CurrentMeter,
  logLifecycle,
  memory,
  MemoryLevel,
  type Meter,
  monotonicMillis,
  RateLimitedLog
} from "#runtime"
import { type Endpoint, EndpointKey, type Servable } from "../route/Endpoint.ts"
import { Router } from "../route/Router.ts"
import { AddressCounts } from "./AddressCounts.ts"
import { DescriptorGuard } from "./DescriptorGuard.ts"
import { drain } from "./drain.ts"
import { type ClientList, countClient } from "./memory.ts"
import type { PendingClient, PendingRegistry } from "./PendingClient.ts"
import type { Policy } from "./policy.ts"
import * as Refusal from "./Refusal.ts"
import { SupervisedClient, type Supervisor } from "./SupervisedClient.ts"
import type { ClientHandshake, ServedConnection } from "./transport.ts"

/** How many of the oldest closable clients are searched for one that has been refused already. */
const CLOSE_CANDIDATES = 64

export class Acceptor implements ClientList, PendingRegistry, Supervisor {
  readonly router = new Router()
  /** The routes as the user gave them. */
  readonly routes: Array<object> = []
  readonly pending = new Set<PendingClient>()
  readonly closable = new Set<PendingClient>()
  readonly context: Context.Context<never>
  readonly policy: Policy
  readonly clock: Clock.Clock
  readonly log: RateLimitedLog
  /** Counts the messages, bytes, closes and calls of this server, if it keeps metrics. */
  readonly meter: Meter | undefined
  /** Whether shutdown has begun. Clients are still accepted while the `onShutdown` hook runs. */
  isStopping = false
  /** Whether shutdown has reached the point where new clients are refused. */
  isDraining = false
  /** What is left of `shutdownTimeout`. */
  shutdownMillis: number
  /** Each client from its request until both its fiber and its connection have ended, oldest first. */
  readonly clients = new Set<SupervisedClient>()
  /** Stays empty unless there is a limit for each address. */
  private readonly addressCounts = new AddressCounts<SupervisedClient>()
  /** Opens when the drain has ended the last client. */
  private readonly emptied = Latch.makeUnsafe()
  private descriptors: DescriptorGuard | undefined = undefined
  private logsShutdown = false
  /** When the start of shutdown was logged. */
  private stoppingSince: number | undefined = undefined

  /** Hooks and handlers run with the services of `context`. */
  constructor(context: Context.Context<never>, policy: Policy, meter?: Meter) {
    this.context = context
    this.policy = policy
    this.meter = meter
    this.clock = Context.get(context, Clock.Clock)
    this.log = new RateLimitedLog(context)
    this.shutdownMillis = policy.shutdownMillis
  }

  /** From here on, refuses clients when the process is short of file descriptors. Warns at once if its limit is low. */
  guardDescriptors(): void {
    this.descriptors = new DescriptorGuard(this.log, this.policy.explicitMaxConnections)
  }

  /** Has the start of shutdown logged, and its end when the scope closes. Run it before acquiring what must close first. */
  readonly logShutdown: Effect.Effect<void, never, Scope.Scope> = Effect.suspend(() => {
    this.logsShutdown = true
    return Effect.addFinalizer(() => {
      if (this.stoppingSince === undefined) return Effect.void
      const millis = Math.round(monotonicMillis(this.clock) - this.stoppingSince)
      return Effect.provide(logLifecycle("The server has shut down.", { millis }), this.context)
    })
  })

  /** Starts a route for this server, until the scope closes. The acceptor's context must hold what the route needs. */
  addRoute<R>(route: Servable<R>): Effect.Effect<Endpoint, never, R | Scope.Scope> {
    const { meter, router } = this
    return Effect.map(Effect.provideService(route[EndpointKey], CurrentMeter, meter), (built) => {
      // The meter goes into a copy, because another server may serve the same route.
      const endpoint = { ...built, settings: { ...built.settings, meter: built.page ? undefined : meter } } as Endpoint
      router.add(endpoint)
      this.routes.push(route)
      return endpoint
    })
  }

  /**
   * Frees a file descriptor if they are about to run out. A listener calls this for each socket that it accepts.
   * `orElse` is called when no pending client can be closed.
   */
  makeRoom(orElse?: () => void): void {
    if (!this.descriptors?.mustClose()) return
    // A client that has been refused goes first, and otherwise the one that has waited longest without a request.
    let [chosen] = this.closable
    let left = CLOSE_CANDIDATES
    for (const candidate of this.closable) {
      if (candidate.isRejected) chosen = candidate
      if (candidate.isRejected || --left === 0) break
    }
    if (chosen === undefined) return orElse?.()
    chosen.refuse(Refusal.noDescriptors())
    chosen.destroy()
  }

  /** Checks the limits, runs the handshake, and serves or refuses the client. Returns undefined if a limit refused it. */
  admit(pending: PendingClient, handshake: ClientHandshake): SupervisedClient | undefined {
    const address = this.policy.maxConnectionsPerAddress === Infinity ? undefined : handshake.address()
    const network = address === undefined ? undefined : networkOf(address)
    const refusal = this.checkLimits(pending, network)
    if (refusal !== undefined) {
      pending.refuse(refusal)
      return undefined
    }
    const client = new SupervisedClient(this)
    this.clients.add(client)
    countClient(this, 1)
    if (network !== undefined) this.addressCounts.add(client, network)
    // When very many clients arrive together, their handshakes wait in line.
    const cpu = Cpu.of(this.clock)
    const turn = cpu.tryTurn("connections")
    const decide = () => handshake.decide(client)
    const decision = turn === undefined ? Effect.flatMap(cpu.awaitTurn("connections"), decide) : decide()
    const work = Effect.matchCauseEffect(decision, {
      onFailure: (cause) => Effect.sync(() => refuseFor(pending, cause)),
      onSuccess: (acceptance) => {
        // An uninterruptible hook can outlast its client.
        if (pending.isRejected) return Effect.void
        pending.unregister()
        return client.serve(acceptance)
      }
    })
    client.start(pending.context ?? this.context, work)
    turn?.end()
    if (pending.isRejected) client.interrupt()
    else if (client.endpoint === undefined) pending.interruptHooks = () => client.interrupt()
    return client
  }

  remove(client: SupervisedClient): void {
    if (this.clients.delete(client)) countClient(this, -1)
    this.addressCounts.delete(client)
    if (this.isDraining && this.clients.size === 0) this.emptied.openUnsafe()
  }

  /** Returns the open connections, oldest first: all of them, or those of the route that was declared with `path`. */
  connections(path?: string): Array<ServedConnection> {
    const open: Array<ServedConnection> = []
    for (const { connection, endpoint } of this.clients) {
      if (endpoint === undefined || connection?.state !== "open") continue
      if (path === undefined || endpoint.path === path) open.push(connection)
    }
    return open
  }

  /** Runs the user's `onShutdown` hook, for at most half of the time that shutdown has. */
  runShutdownHook(hook: Effect.Effect<unknown, unknown>): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      yield* this.beginShutdown()
      const began = monotonicMillis(this.clock)
      const half = this.shutdownMillis / 2
      const logged = Effect.catchCause(hook, (cause) => Effect.logError("The onShutdown hook failed.", cause))
      // The hook has a fiber of its own, so that not even an uninterruptible one can hold shutdown up.
      const fiber = Effect.runForkWith(this.context)(logged)
      if (Option.isNone(yield* Effect.timeoutOption(Effect.interruptible(Fiber.await(fiber)), half))) {
        fiber.interruptUnsafe()
        yield* Effect.logWarning("Interrupted the onShutdown hook, which had used half of shutdownTimeout.")
      }
      this.shutdownMillis -= Math.min(half, monotonicMillis(this.clock) - began)
    })
  }

  /** Refuses the clients that are not connected yet, and ends the others within the time that is left. */
  readonly shutDown: Effect.Effect<void> = Effect.gen({ self: this }, function* () {
    this.isDraining = true
    yield* this.beginShutdown()
    for (const pending of this.pending) pending.refuse(Refusal.draining())
    const began = monotonicMillis(this.clock)
    if (this.clients.size > 0) yield* drain(this.clients, this.emptied, this.clock, this.shutdownMillis)
    this.shutdownMillis = Math.max(0, this.shutdownMillis - (monotonicMillis(this.clock) - began))
    for (const pending of this.pending) pending.destroy()
    this.log.flush()
  })

  /** Turns the server unready, and logs that once. */
  beginShutdown(): Effect.Effect<void> {
    this.isStopping = true
    if (!this.logsShutdown || this.stoppingSince !== undefined) return Effect.void
    this.stoppingSince = monotonicMillis(this.clock)
    const annotations = { connections: this.clients.size, timeoutMillis: this.shutdownMillis }
    return Effect.provide(logLifecycle("The server is shutting down.", annotations), this.context)
  }

  private checkLimits(pending: PendingClient, network: string | undefined): Refusal.Refusal | undefined {
    const { maxConnections, maxConnectionsPerAddress } = this.policy
    if (this.isDraining) return Refusal.draining()
    if (this.clients.size >= maxConnections) return Refusal.full(maxConnections)
    if (memory.pools.connections.excess(MemoryLevel.full) > 0) {
      memory.pools.connections.refusals++
      return Refusal.noMemory(memory.describe())
    }
    this.closable.delete(pending)
    if (this.descriptors?.hasRoom(this.closable.size) === false) {
      // When the listener is the user's own, nothing else calls this.
      this.makeRoom()
      return Refusal.noDescriptors()
    }
    const isAddressFull = network !== undefined && this.addressCounts.count(network) >= maxConnectionsPerAddress
    return isAddressFull ? Refusal.addressFull(maxConnectionsPerAddress) : undefined
  }
}

/** Refuses a client whose handshake failed. A defect, or a refusal that cannot be sent, is an internal error. */
const refuseFor = (pending: PendingClient, cause: Cause.Cause<Refusal.Refusal>): void => {
  const refusal = Cause.findError(cause)
  try {
    pending.refuse(Result.isSuccess(refusal) ? refusal.success : Refusal.crashed(cause))
  } catch (unsendable) {
    pending.refuse(Refusal.crashed(Cause.die(unsendable)))
  }
}
