// Puts together the parts that run one type of job, and finds them again by name: for server code, routes and metrics.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as References from "effect/References"
import { hostOf } from "#actors"
import { jobActorLayer } from "./actor/jobActor.ts"
import { actorOf } from "./actor/protocol.ts"
import { JobHost } from "./JobHost.ts"
import { JobReporter } from "./JobReporter.ts"
import type { Settings } from "./settings.ts"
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

/** Returns the counts of each type that the context provides. */
export const jobStats = (context: Context.Context<never>) =>
  [...serviceKeys.values()]
    .flatMap((key) => Context.getOrUndefined(context, key) ?? [])
    .map(({ host, workers, reporter: { items, ends, refusals } }) => {
      return { name: host.job.name, running: workers.size, items, ends, refusals }
    })

/** Runs the jobs of one type until the scope closes. */
export const runJobs = Effect.fnUntraced(function* (settings: Settings) {
  const { job } = settings
  const context = yield* Effect.context()
  const actor = actorOf(job)
  const reporter = new JobReporter(job.name, context)
  const workers = new Workers(settings, reporter, context)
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
  return { host: new JobHost(settings, actor, actors, reporter), workers, reporter }
})
