// Starts and stops the host of each type of actor, and finds hosts by name: for one another, for servers and for
// metrics.
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import { Hub } from "weft/hub"
import { hasTracer, memoryMetrics, publishMetrics } from "#runtime"
import { type ActorError, ActorUnavailable, MessageRefused, type StoreError } from "../errors.ts"
import type { Behavior } from "./definition/Behavior.ts"
import { CurrentDryRun } from "./dryRun/DryRun.ts"
import { Host } from "./Host.ts"
import { actorMetrics } from "./inspect/actorMetrics.ts"
import type { RunningTurn } from "./inspect/Inspection.ts"
import { type Placement, PlacementKey } from "./Placement.ts"
import { Reporter } from "./Reporter.ts"
import { ActorStore, type Store, StoreKey } from "./store/Store.ts"
import { Replicas } from "./views/Replicas.ts"

export const HostKey: unique symbol = Symbol.for("weft/Actors/Host")

/** The service that `Actors.layer` provides. It lets a program send messages to the actors of one type. */
export interface Hosted<Name extends string> {
  readonly [HostKey]: Name
}

/** The types of actor that run on one store. They can ask and tell each other. */
interface Registry {
  readonly hosts: Map<string, Host>
  /** The types whose layers have closed. During a shutdown, turns of the other types may still ask them. */
  readonly stopped: Set<string>
  readonly placement: Placement | undefined
  readonly clock: Clock.Clock
}

// There is a registry for each store, not for each layer, so that actors find each other however layers were composed.
const registries = new WeakMap<Store, Registry>()
const serviceKeys = new Map<string, Context.Service<Hosted<string>, Host>>()

/** Returns the key under which a context holds the host of a type. */
export const hostOf = <Name extends string>(name: Name): Context.Service<Hosted<Name>, Host> => {
  if (!serviceKeys.has(name)) serviceKeys.set(name, Context.Service<Hosted<string>, Host>(`weft/Actors/${name}`))
  return serviceKeys.get(name) as unknown as Context.Service<Hosted<Name>, Host>
}

/** What a server needs in order to pass its clients' messages to the actors of one type. */
export type ActorHost = Pick<
  Host,
  | "name"
  | "limits"
  | "messages"
  | "views"
  | "viewCounts"
  | "declaresCaller"
  | "replicas"
  | "hub"
  | "isClustered"
  | "post"
  | "unavailable"
  | "log"
>

/** Returns the host of a type, if the context provides its layer. */
export const findHost = (context: Context.Context<never>, name: string): ActorHost | undefined =>
  Context.getOrUndefined(context, hostOf(name))

/** Returns the host of each type that the context provides, and of the other types that run on the same stores. */
export const hostsIn = (context: Context.Context<never>): Array<Host> => {
  const provided = [...serviceKeys.values()].flatMap((key) => Context.getOrUndefined(context, key) ?? [])
  return [...new Set(provided.flatMap((host) => [...registries.get(host.environment.store)!.hosts.values()]))]
}

/** Returns the counts of each of `hostsIn`. */
export const actorStats = (context: Context.Context<never>) =>
  hostsIn(context).map(({ name, awakeCount, environment }) => {
    const { turns, failedTurns } = environment.reporter
    return { name, awakeCount, turns, failedTurns }
  })

/** Runs the actors of one type until the scope closes. */
export const runHost = (behavior: Behavior): Effect.Effect<Host, StoreError, ActorStore | Hub.Hub | Scope.Scope> =>
  Effect.flatMap(Effect.context<ActorStore>(), (context) => {
    const running = Effect.andThen(behavior.collections.size > 0 ? openCollections : Effect.void, acquireHost(behavior))
    const dryRun = Context.get(context, CurrentDryRun)
    if (dryRun === undefined) return withMetrics(running)
    const store = storeIn(context)[StoreKey]
    dryRun.types.set(store, (dryRun.types.get(store) ?? new Map()).set(behavior.name, behavior))
    return Effect.provide(running, dryRun.scratch)
  })

const withMetrics = Effect.fnUntraced(function* <E, R>(running: Effect.Effect<Host, E, R>) {
  // This scope closes after the host has stopped, so that the turns of the shutdown are counted.
  const published = yield* Scope.fork(yield* Effect.scope)
  const host = yield* running
  yield* Scope.provide(publishMetrics(actorMetrics(host), host.environment.store.metrics, memoryMetrics), published)
  return host
})

const storeIn = (context: Context.Context<ActorStore>): ActorStore["Service"] =>
  Context.getOrUndefined(context, ActorStore) ?? missing("an ActorStore", "ActorStore.layerMemory")

const openCollections = Effect.flatMap(
  Effect.context<ActorStore>(),
  (context) => storeIn(context)[StoreKey].entries.open
)

const acquireHost = (behavior: Behavior): Effect.Effect<Host, never, ActorStore | Hub.Hub | Scope.Scope> =>
  Effect.acquireRelease(
    Effect.map(Effect.context<ActorStore | Hub.Hub>(), (context) => startHost(behavior, context)),
    (host) =>
      Effect.map(Effect.andThen(host.stop, host.redelivery.stop()), () => {
        const { hosts, stopped } = registries.get(host.environment.store)!
        host.replicas.close()
        hosts.delete(host.name)
        stopped.add(host.name)
        host.environment.reporter.lines.flush()
      })
  )

const startHost = (behavior: Behavior, context: Context.Context<ActorStore | Hub.Hub>): Host => {
  const { name } = behavior
  const service = storeIn(context)
  const hub = Context.getOrUndefined(context, Hub.Hub) ?? missing("a Hub", "Hub.layerMemory")
  const store = service[StoreKey]
  if (!registries.get(store)?.hosts.size) {
    const clock = Context.get(context, Clock.Clock)
    registries.set(store, { hosts: new Map(), stopped: new Set(), placement: service[PlacementKey], clock })
  }
  const registry = registries.get(store)!
  if (registry.hosts.has(name))
    throw new Error(`Two layers run actors named ${name} on one store. Remove or rename one.`)
  const reporter = new Reporter(name, context, (key): RunningTurn | undefined => host.turnIn(key))
  const services = { behavior, reporter, store, clock: registry.clock, fork: Effect.runForkWith(context) }
  const environment = {
    ...services,
    replicas: new Replicas(services, hub),
    hub,
    context,
    isTraced: hasTracer(context),
    isClustered: registry.placement !== undefined,
    findRecipient: (actor: string) => registry.hosts.get(actor) ?? notRunning(registry, actor)
  }
  const host = new Host(registry.placement, environment)
  // Handlers may use `Actors.ask` and the like on their own type, which no other layer could provide to this one.
  if (findHost(context, name) === undefined) environment.context = Context.add(context, hostOf(name), host)
  registry.hosts.set(name, host)
  host.scheduler.poll()
  host.redelivery.start()
  return host
}

const missing = (service: string, layer: string): never => {
  throw new TypeError(
    `Actors need ${service}, such as ${layer}. Give it in a later Layer.provide: layers in one array do not see each other.`
  )
}

/** Returns a function that finds the host of a type on a store, or the reason why no message can reach it. */
export const recipientsOn =
  (store: Store) =>
  (actor: string): Host | ActorError =>
    registries.get(store)?.hosts.get(actor) ?? notRunning(registries.get(store), actor)

const notRunning = (registry: Registry | undefined, actor: string): ActorError => {
  if (registry?.stopped.has(actor)) return new ActorUnavailable({ actor, reason: "stopping", retryAfterMillis: 250 })
  const message = `No actor named ${actor} is running. Provide its Actors.layer beside the others, on the same store.`
  return new MessageRefused({ actor, reason: "unknown", message })
}
