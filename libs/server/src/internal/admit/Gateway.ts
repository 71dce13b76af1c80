// Turns upgrade requests into supervised connections. It knows nothing of where the sockets come from.
import type { IncomingMessage } from "node:http"
import type { Duplex } from "node:stream"
import * as Cause from "effect/Cause"
import type * as Clock from "effect/Clock"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import type * as Scope from "effect/Scope"
import { Handshake } from "weft/protocol"
import { RateLimitedLog, type Meter, monotonicMillis } from "#runtime"
import { Router } from "../route/Router.ts"
import type { Child } from "../supervise/Child.ts"
import { Supervisor } from "../supervise/Supervisor.ts"
import { clientAddress, networkOf } from "./address.ts"
import { Arrival, type Door } from "./Arrival.ts"
import { decide, fromMessage, type Incoming } from "./decide.ts"
import { DescriptorGuard } from "./DescriptorGuard.ts"
import type { Policy } from "./policy.ts"
import * as Refusal from "./Refusal.ts"

/** How many of the oldest closable sockets are searched for one that has had its answer already. */
const CLOSE_CANDIDATES = 64

export class Gateway implements Door {
  readonly arrivals = new Map<Duplex, Arrival>()
  readonly closable = new Set<Arrival>()
  readonly router = new Router()
  /** The paths of the routes, as declared. */
  readonly paths: Array<string> = []
  private readonly descriptors: DescriptorGuard
  readonly policy: Policy
  readonly clock: Clock.Clock
  readonly supervisor: Supervisor
  readonly log: RateLimitedLog
  readonly meter: Meter | undefined
  /** Set at the first step of shutdown, which may come before `draining`. */
  leaving = false
  draining = false
  /** What is left of `shutdownTimeout`. */
  shutdownMillis: number

  constructor(context: Context.Context<never>, policy: Policy, meter?: Meter) {
    this.meter = meter
    this.policy = policy
    this.shutdownMillis = policy.shutdownMillis
    this.log = new RateLimitedLog(context)
    this.descriptors = new DescriptorGuard(this.log, policy.askedConnections)
    this.supervisor = new Supervisor(context, this.log)
    this.clock = this.supervisor.clock
  }

  /**
   * Takes a socket that our own listener has accepted. `mute` says that TLS has yet to be set up on it. `closeIdle`
   * closes the listener's idle keep-alive connections, and is called when descriptors are about to run out.
   */
  accept(socket: Duplex, mute: boolean, closeIdle: () => void): void {
    const arrival = this.expect(socket)
    arrival.mute = mute
    if (this.descriptors.mustClose()) {
      if (this.closable.size === 0) closeIdle()
      else this.freeDescriptor()
    }
    this.closable.add(arrival)
  }

  /** Closes a socket that has been refused already, or else the one that has waited longest without a request. */
  private freeDescriptor(): void {
    let [chosen] = this.closable
    let left = CLOSE_CANDIDATES
    for (const arrival of this.closable) {
      if (arrival.refused) chosen = arrival
      if (arrival.refused || --left === 0) break
    }
    if (chosen === undefined) return
    this.refuse(chosen, Refusal.noDescriptors())
    chosen.destroy()
  }

  /** Starts the handshake's deadline, unless it runs already. Calling it on accept makes the headers count too. */
  expect(socket: Duplex): Arrival {
    return this.arrivals.get(socket) ?? new Arrival(this, socket, this.policy.handshakeMillis)
  }

  /** Takes the socket for good. `head` is what was read beyond the request. */
  upgrade(message: IncomingMessage, socket: Duplex, head: Buffer): void {
    const arrival = this.expect(socket)
    if (arrival.refused) return void socket.resume()
    if (!socket.readable) return arrival.destroy()
    const { maxHeaderBytes } = this.policy
    if (headerBytes(message) > maxHeaderBytes) return this.refuse(arrival, Refusal.tooLarge(maxHeaderBytes))
    arrival.keep(head)
    this.enter(arrival, fromMessage(this.policy, message, socket))
  }

  /** Decides on a client whose request has been read, and serves or refuses it. */
  enter(arrival: Arrival, incoming: Incoming): void {
    if (this.draining) return this.refuse(arrival, Refusal.draining())
    const { maxConnections, maxConnectionsPerAddress: most, trust } = this.policy
    const { children, census } = this.supervisor
    if (children.size >= maxConnections) return this.refuse(arrival, Refusal.full(maxConnections))
    this.closable.delete(arrival)
    if (!this.descriptors.hasRoom(this.closable.size)) {
      // On somebody else's listener, `accept` is never called.
      if (this.descriptors.mustClose()) this.freeDescriptor()
      return this.refuse(arrival, Refusal.noDescriptors())
    }
    const address = most === Infinity ? undefined : clientAddress(incoming.socket, incoming.forwardedFor, trust)
    const network = address === undefined ? undefined : networkOf(address)
    if (network !== undefined && census.count(network) >= most) return this.refuse(arrival, Refusal.crowded(most))
    const child = this.supervisor.start(network, arrival.context, (self) => this.admit(self, arrival, incoming))
    arrival.started(child)
    if (child.connection !== undefined) return
    if (arrival.refused) return child.interrupt()
    arrival.abandon = () => child.interrupt()
    arrival.hold()
  }

  refuse(arrival: Arrival, refusal: Refusal.Refusal): void {
    if (arrival.refused) return
    const { response, kind, level, why, cause } = refusal
    arrival.refuse(Handshake.renderResponse(response), refusal)
    this.log.write(`refusals (${kind})`, level, `Refused a client with HTTP ${response.status}: ${why}`, {}, cause)
  }

  timedOut(arrival: Arrival): void {
    const { handshakeMillis } = this.policy
    const deciding = arrival.abandon !== undefined
    this.refuse(arrival, deciding ? Refusal.slowHook(handshakeMillis) : Refusal.slowClient(handshakeMillis))
  }

  /** Runs the user's last word to clients, in at most half of the time for shutdown. */
  farewell(hook: Effect.Effect<unknown, unknown>): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      this.leaving = true
      const began = monotonicMillis(this.clock)
      const half = this.shutdownMillis / 2
      const logged = Effect.catchCause(hook, (cause) => Effect.logError("The onShutdown hook failed.", cause))
      // In a fiber of its own, so that not even an uninterruptible hook holds shutdown up.
      const fiber = Effect.runForkWith(this.supervisor.context)(logged)
      if (Option.isNone(yield* Effect.timeoutOption(Effect.interruptible(Fiber.await(fiber)), half))) {
        fiber.interruptUnsafe()
        yield* Effect.logWarning("Interrupted the onShutdown hook, which had used half of shutdownTimeout.")
      }
      this.shutdownMillis -= Math.min(half, monotonicMillis(this.clock) - began)
    })
  }

  /** Refuses whoever is not connected yet, and ends the rest within the deadline. */
  readonly shutDown: Effect.Effect<void> = Effect.gen({ self: this }, function* () {
    this.leaving = this.draining = true
    for (const arrival of this.arrivals.values()) this.refuse(arrival, Refusal.draining())
    yield* this.supervisor.shutDown(this.shutdownMillis)
    for (const arrival of this.arrivals.values()) arrival.destroy()
    this.log.flush()
  })

  private admit(child: Child, arrival: Arrival, incoming: Incoming): Effect.Effect<unknown, unknown, Scope.Scope> {
    const { policy, router } = this
    const { socket, forwardedFor } = incoming
    const address = policy.trust && clientAddress(socket, forwardedFor, policy.trust)
    return Effect.matchCauseEffect(decide(policy, router, incoming), {
      onFailure: (cause) => Effect.sync(() => this.turnAway(arrival, cause)),
      onSuccess: (admission) => {
        // An uninterruptible hook can outlast its client.
        if (arrival.refused) return Effect.void
        socket.write(admission.bytes)
        const life = child.serve(admission, socket, arrival.release(), address)
        arrival.connected(child.connection!)
        return life
      }
    })
  }

  private turnAway(arrival: Arrival, cause: Cause.Cause<Refusal.Refusal>): void {
    const refusal = Cause.findError(cause)
    try {
      this.refuse(arrival, Result.isSuccess(refusal) ? refusal.success : Refusal.crashed(cause))
    } catch (unsendable) {
      this.refuse(arrival, Refusal.crashed(Cause.die(unsendable)))
    }
  }
}

// Node's own limit counts no separators, and somebody else's HTTP server may have another limit.
const headerBytes = ({ method, url, httpVersion, rawHeaders }: IncomingMessage): number =>
  rawHeaders.reduce((sum, text) => sum + text.length + 2, `${method} ${url} HTTP/${httpVersion}\r\n\r\n`.length)
