// All the actors of one type on this node.
import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Latch from "effect/Latch"
import type * as LogLevel from "effect/LogLevel"
import { OutcomeUnknown } from "weft"
import { Hub } from "weft/hub"
import { clip, hasTracer, RateLimitedLog } from "#runtime"
import { isLocal } from "#hub"
import { ActorUnavailable, MessageRefused, TurnFailed } from "../errors.ts"
import { Activation } from "./mailbox/Activation.ts"
import type { Behavior } from "./definition/Behavior.ts"
import { DateWatch } from "./alarms/DateWatch.ts"
import { addressText, isKey, type Message, type Outcome } from "./message.ts"
import type { Runtime } from "./Registry.ts"
import type { Wakeup } from "./store/Store.ts"
import type { Turn } from "./turn/Turn.ts"
import { cycleError } from "./asks/deadlocks.ts"
import { Waker } from "./alarms/AlarmScheduler.ts"

export const HostKey: unique symbol = Symbol.for("weft/Actors/Host")

/** The service that `Actors.layer` provides: the actors of one type can be reached. */
export interface Hosted<Name extends string> {
  readonly [HostKey]: Name
}

const services = new Map<string, Context.Service<Hosted<string>, Host>>()

export const hostOf = <Name extends string>(name: Name): Context.Service<Hosted<Name>, Host> => {
  let service = services.get(name)
  if (service === undefined)
    services.set(name, (service = Context.Service<Hosted<string>, Host>(`weft/Actors/${name}`)))
  return service as unknown as Context.Service<Hosted<Name>, Host>
}

/** The types of actor that a context provides, and the others that run on their stores. */
export const hostsIn = (context: Context.Context<never>): Array<Host> => {
  const provided = Array.from(services.values(), (service) => Context.getOrUndefined(context, service))
  return [...new Set(provided.flatMap((host) => [...(host?.runtime.hosts.values() ?? [])]))]
}

/** What a server needs in order to pass its clients' messages to the actors of one type. */
export type ActorHost = Pick<
  Host,
  "name" | "limits" | "messages" | "hub" | "isClustered" | "post" | "unavailable" | "log"
>

/** Returns the host of a type of actor, if the context provides its layer. */
export const findHost = (context: Context.Context<never>, name: string): ActorHost | undefined =>
  Context.getOrUndefined(context, hostOf(name))

/** Returns the counts of each type of actor that runs on this node. */
export const actorStats = (context: Context.Context<never>) =>
  hostsIn(context).map(({ name, awakeCount, turns, failedTurns }) => ({ name, awakeCount, turns, failedTurns }))

const DRAIN_MILLIS = 5000
/** For the finalizers of what had to be interrupted. */
const ABORT_MILLIS = 1000

export class Host {
  readonly runtime: Runtime
  readonly behavior: Behavior
  /** The handlers' services. */
  readonly context: Context.Context<never>
  readonly fork: <A>(effect: Effect.Effect<A>) => Fiber.Fiber<A>
  /** The one that this type's layer was given. Types that share a store may have different hubs. */
  readonly hub: Hub.Hub["Service"]
  readonly waker: Waker
  readonly dateWatch: DateWatch
  readonly traced: boolean
  stopping = false
  turns = 0
  failedTurns = 0
  private readonly lines: RateLimitedLog
  private readonly warned = new Set<string>()
  private readonly detach: (() => void) | undefined
  private readonly awake = new Map<string, Activation>()
  private readonly emptied = Latch.makeUnsafe()

  constructor(runtime: Runtime, behavior: Behavior, context: Context.Context<Hub.Hub>) {
    this.runtime = runtime
    this.behavior = behavior
    this.context = context
    this.fork = Effect.runForkWith(context)
    this.traced = hasTracer(context)
    this.hub = Context.get(context, Hub.Hub)
    this.lines = new RateLimitedLog(context)
    this.waker = new Waker(this)
    this.dateWatch = new DateWatch(
      runtime.clock,
      () => this.awake.size > 0 || this.waker.isWaiting,
      () => this.resetTimers()
    )
    this.detach = runtime.placement?.attach(this)
  }

  get name(): string {
    return this.behavior.name
  }

  get limits(): Behavior["limits"] {
    return this.behavior.limits
  }

  get messages(): Behavior["messages"] {
    return this.behavior.messages
  }

  get isClustered(): boolean {
    return this.runtime.placement !== undefined
  }

  get awakeCount(): number {
    return this.awake.size
  }

  /**
   * Puts a message in its actor's mailbox, in the order of these calls. Gives the reason if it cannot, and otherwise the
   * way to withdraw it, which returns true if the message is sure to get no turn. `reply` may be called before this
   * returns, and must not throw.
   */
  post(key: string, message: Message, reply: (outcome: Outcome) => void): Outcome | (() => boolean | void) {
    const { name: actor } = this.behavior
    const { placement } = this.runtime
    const activation = this.awake.get(key)
    // Whether a turn on another node still waits cannot be seen from here, so being in the chain is enough.
    if (placement !== undefined && message.chain !== undefined) {
      const waiting = message.chain.map((link) => link.slice(link.indexOf(" ") + 1))
      const address = addressText(actor, key)
      if (waiting.includes(address)) return cycleError(actor, [...waiting, address])
    }
    if (activation === undefined && !isKey(key)) {
      const why = "An actor's key is well-formed text of at most 1,024 bytes, with no NUL."
      return new MessageRefused({ actor, reason: "invalid input", message: why })
    }
    // Waiting for this node to let go would only hold up its shutdown, and the letter is safe in its outbox.
    if (this.stopping && message.told && this.owns(key)) return this.unavailable("stopping")
    return placement === undefined ? this.accept(key, message, reply) : placement.post(this, key, message, reply)
  }

  /** As `post`, for a message that has been checked and is for this node. */
  accept(key: string, message: Message, reply: (outcome: Outcome) => void): Outcome | (() => boolean) {
    if (this.stopping) return this.unavailable("stopping")
    const activation = this.awake.get(key) ?? this.activate(key)
    if (activation === undefined) return this.unavailable("too many awake")
    const delivery = { message, reply }
    const refusal = activation.offer(delivery)
    if (refusal !== undefined) return refusal
    activation.run()
    return () => activation.withdraw(delivery)
  }

  /** Posts the message when it runs, and withdraws it when interrupted. */
  send(key: string, message: Message): Effect.Effect<Outcome> {
    return Effect.callback((resume) => {
      const posted = this.post(key, message, (outcome) => resume(Effect.succeed(outcome)))
      if (typeof posted === "function") return Effect.sync(() => void posted())
      resume(Effect.succeed(posted))
    })
  }

  /** The turn, or the `wake`, that an actor is running on this node. */
  turnOf(key: string): Turn | undefined {
    return this.awake.get(key)?.turn
  }

  /** At a publish, since a cluster whose actors publish nothing needs no shared hub. */
  checkHub(): void {
    if (this.runtime.placement === undefined || !isLocal(this.hub)) return
    this.warnOnce(
      "An actor in a cluster published to a hub in this node's memory, so subscribers on other nodes miss the event. " +
        "Provide RedisHub.layer in place of Hub.layerMemory."
    )
  }

  /** For a mistake in the program, which every later turn would repeat. */
  warnOnce(message: string): void {
    if (this.warned.has(message)) return
    this.warned.add(message)
    this.lines.write(message, "Warn", message, { actor: this.behavior.name })
  }

  flushLog(): void {
    this.lines.flush()
  }

  /** One that is awake minds its own alarms and outbox. */
  needsWaking(key: string): boolean {
    return !this.awake.has(key) && this.owns(key)
  }

  /** Ownership has changed: lets go of the actors that have moved away, and looks for the duties of those that came. */
  rehome(): void {
    if (this.stopping) return
    for (const activation of this.awake.values()) if (!this.owns(activation.key)) activation.run()
    this.waker.sweep()
  }

  owns(key: string): boolean {
    return this.runtime.placement?.owns(this.behavior.name, key) ?? true
  }

  /** Passes on to an actor that is awake that the store has work due for it. */
  remind({ key, wakeAt }: Wakeup): void {
    this.awake.get(key)?.remind(wakeAt)
  }

  /** Returns false if there is no room for it now. */
  wake(key: string): boolean {
    if (!this.needsWaking(key)) return true
    const activation = this.activate(key)
    activation?.run()
    return activation !== undefined
  }

  holds(activation: Activation): boolean {
    return this.awake.get(activation.key) === activation
  }

  remove({ key }: Activation, wakeAt: number | undefined): void {
    this.awake.delete(key)
    if (wakeAt !== undefined) this.waker.expect({ key, wakeAt })
    if (this.stopping && this.awake.size === 0) this.emptied.openUnsafe()
  }

  /** Lets running turns commit and outboxes empty. What is left by the deadline stays in the store. */
  readonly stop: Effect.Effect<void> = Effect.suspend(() => {
    this.stopping = true
    this.detach?.()
    this.waker.stop()
    this.dateWatch.stop()
    for (const activation of this.awake.values()) activation.leave()
    if (this.awake.size === 0) return Effect.void
    return Effect.flatMap(Effect.timeoutOption(Effect.interruptible(this.emptied.await), DRAIN_MILLIS), () => {
      const left = Array.from(this.awake.values())
      this.awake.clear()
      if (left.length === 0) return Effect.void
      const finalizers = Effect.all(left.map((activation) => activation.abort()))
      return Effect.asVoid(Effect.timeoutOption(Effect.interruptible(finalizers), ABORT_MILLIS))
    })
  })

  unavailable(reason: ActorUnavailable["reason"], retryAfterMillis = 250): ActorUnavailable {
    return new ActorUnavailable({ actor: this.behavior.name, reason, retryAfterMillis })
  }

  cutOff(): OutcomeUnknown {
    return new OutcomeUnknown({ reason: "server" })
  }

  turnFailed(reason: TurnFailed["reason"], key: string, cause: Cause.Cause<unknown>): TurnFailed {
    this.failedTurns++
    const ref = this.log("Error", `A turn failed (${reason}), and nothing of it was committed.`, key, cause)
    return new TurnFailed({ actor: this.behavior.name, reason, ref })
  }

  /** `message` also names the kind of line, so it holds nothing that a peer chose. */
  log(
    level: LogLevel.Severity,
    message: string,
    key: string | undefined,
    cause: Cause.Cause<unknown>,
    origin?: object
  ): string {
    const { name: actor } = this.behavior
    const annotations = key === undefined ? { actor } : { actor, key: JSON.stringify(clip(key, 256)) }
    return this.lines.write(`lines of ${actor} like "${message}"`, level, message, { ...origin, ...annotations }, cause)
  }

  private resetTimers(): void {
    for (const activation of this.awake.values()) activation.run()
    this.waker.sweep()
  }

  private activate(key: string): Activation | undefined {
    const { maxAwake } = this.behavior.limits
    if (this.awake.size >= maxAwake) this.makeRoom()
    if (this.awake.size >= maxAwake) return undefined
    const activation = new Activation(this, key)
    this.awake.set(key, activation)
    return activation
  }

  // A batch at a time, from those that woke first, so that the search is not repeated for each newcomer.
  private makeRoom(): void {
    let looked = 0
    let wanted = Math.ceil(this.awake.size / 1000)
    const busy: Array<Activation> = []
    for (const activation of this.awake.values()) {
      if (wanted === 0 || ++looked > 2000) break
      if (activation.isIdle) {
        activation.leave()
        wanted--
      } else busy.push(activation)
    }
    // Those that cannot sleep go to the back, or they would hide the idle ones from every later search.
    for (const activation of busy) if (this.awake.delete(activation.key)) this.awake.set(activation.key, activation)
  }
}
