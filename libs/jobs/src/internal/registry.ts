// Puts together the parts that run one type of job, and finds them again by name: for server code, routes and metrics.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as References from "effect/References"
import { type Host, hostOf } from "#actors"
import { type MetricSource, publishMetrics } from "#runtime"
import { jobActorLayer } from "./actor/jobActor.ts"
import { actorOf } from "./actor/protocol.ts"
import { JobHost } from "./JobHost.ts"
import { jobMetrics } from "./jobMetrics.ts"
import { JobReporter } from "./JobReporter.ts"
import type { Settings } from "./settings.ts"
import type { RunningJob } from "./worker/Worker.ts"
import { Workers } from "./worker/Workers.ts"

export const JobsKey: unique symbol = Symbol.for("weft/Jobs/Host")

/** The service that `Jobs.layer` provides. It lets a program start, follow and cancel the jobs of one type. */
export interface Hosted<Name extends string> {
  readonly [JobsKey]: Name
}

interface Parts {
  readonly host: JobHost
  readonly workers: Workers
  readonly reporter: JobReporter
  readonly metrics: MetricSource
}

const serviceKeys = new Map<string, Context.Service<Hosted<string>, Parts>>()

/** Returns the key under which a context holds the parts of a type. */
export const partsOf = <Name extends string>(name: Name): Context.Service<Hosted<Name>, Parts> => {
  if (!serviceKeys.has(name)) serviceKeys.set(name, Context.Service<Hosted<string>, Parts>(`weft/Jobs/${name}`))
  return serviceKeys.get(name) as unknown as Context.Service<Hosted<Name>, Parts>
}

/** Returns the host of a type, if the context provides its layer. */
export const findJobHost = (context: Context.Context<never>, name: string): JobHost | undefined =>
  Context.getOrUndefined(context, partsOf(name))?.host

const partsIn = (context: Context.Context<never>): Array<Parts> =>
  [...serviceKeys.values()].flatMap((key) => Context.getOrUndefined(context, key) ?? [])

/** Returns the oldest jobs that are running on this node, of the types that the context provides. */
export const runningJobs = (context: Context.Context<never>, limit: number): Array<RunningJob> =>
  partsIn(context)
    .flatMap(({ workers }) => workers.running)
    .toSorted((a, b) => a.startedAt - b.startedAt)
    .slice(0, limit)

/** Returns the hosts of the actors that keep the jobs, for each type that the context provides. */
export const jobActorsIn = (context: Context.Context<never>): Array<Host> =>
  partsIn(context).map(({ host }) => host.actors)

/** Returns the metrics of each type that the context provides, and of its store. */
export const jobMetricsIn = (context: Context.Context<never>): Array<MetricSource | undefined> =>
  partsIn(context).flatMap(({ host, metrics }) => [metrics, host.actors.environment.store.metrics])

/** Returns the counts of each type that the context provides. */
export const jobStats = (context: Context.Context<never>) =>
  partsIn(context).map(({ host, workers, reporter: { items, ends, refusals } }) => {
    return { name: host.job.name, running: workers.size, items, ends, refusals }
  })

/** Runs the jobs of one type until the scope closes. */
export const runJobs = Effect.fnUntraced(function* (settings: Settings) {
  const { job } = settings
  const context = yield* Effect.context()
  const actor = actorOf(job)
  const reporter = new JobReporter(job.name, context)
  const workers = new Workers(settings, reporter, context)
  const metrics = jobMetrics(job.name, workers, reporter)
  yield* publishMetrics(metrics)
  // Each attempt has a span. One for each of the actor's turns would add twenty a second.
  const built = yield* Layer.build(jobActorLayer(actor, settings, workers, reporter)).pipe(
    Effect.provideService(References.TracerEnabled, false)
  )
  const actors = Context.get(built, hostOf(actor.name))
  // The workers stop before the actors do, so that they can store their last items.
  yield* Effect.acquireRelease(
    Effect.sync(() => workers.open(actors)),
    () => Effect.map(workers.stop, () => reporter.lines.flush())
  )
  return { host: new JobHost(settings, actor, actors, reporter), workers, reporter, metrics }
})
