// Makes weft's metrics appear among Effect's, from where OTLP and every other exporter take them. Each series is
// registered with a function that reads it, so nothing runs until an export, and counting stays one addition.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Metric from "effect/Metric"
import type * as Scope from "effect/Scope"
import { Histogram } from "../Histogram.ts"
import { add, cumulativeBuckets, type Family, type Labels, type MetricSource, type Reading } from "./Family.ts"

/** One series in a registry: the sum over all the sources that have it. */
interface Total {
  readonly isGauge: boolean
  readonly readers: Map<MetricSource, () => Reading>
  /** What the sources that have stopped had counted. */
  retired: Reading
}

/** weft's part of one of Effect's registries. */
class Publisher {
  readonly names = new Set<string>()
  private readonly totals = new Map<string, Total>()
  /** How many scopes publish each source. It is 0 for one that has been retired. */
  private readonly holders = new WeakMap<MetricSource, number>()

  hold(source: MetricSource, context: Context.Context<never>): void {
    const holders = this.holders.get(source)
    this.holders.set(source, (holders ?? 0) + 1)
    this.register(source, context)
    // A source that comes back reports its old counts itself again.
    if (holders === 0) this.retire(source, -1)
  }

  release(source: MetricSource): void {
    const holders = this.holders.get(source)! - 1
    this.holders.set(source, holders)
    if (holders > 0) return
    this.retire(source, 1)
    for (const { readers } of this.totals.values()) readers.delete(source)
  }

  /** Adds the series that the source has now. */
  register(source: MetricSource, context: Context.Context<never>): void {
    for (const family of source.families()) {
      for (const [labels, read] of family.series) {
        const key = JSON.stringify([family.name, labels])
        if (!this.totals.has(key)) this.totals.set(key, this.newTotal(family, labels, read, context))
        this.totals.get(key)!.readers.set(source, read)
      }
    }
  }

  /** Keeps what a source has counted, so that no counter goes down, and the last export before an exit has it all. */
  private retire(source: MetricSource, sign: 1 | -1): void {
    for (const total of this.totals.values()) {
      const read = total.readers.get(source)
      if (read !== undefined && !total.isGauge) total.retired = add(total.retired, read(), sign)
    }
  }

  private newTotal(family: Family, labels: Labels, first: () => Reading, context: Context.Context<never>): Total {
    const name = `weft_${family.name}`
    const zero = family.type === "histogram" ? new Histogram((first() as Histogram).bounds) : 0
    const total: Total = { isGauge: family.type === "gauge", readers: new Map(), retired: zero }
    this.names.add(name)
    registerTotal(name, { description: family.help, attributes: labels }, total, context)
    return total
  }
}

const registerTotal = (
  name: string,
  options: { readonly description: string; readonly attributes: Labels },
  total: Total,
  context: Context.Context<never>
): void => {
  const read = (): Reading => [...total.readers.values()].reduce((sum, each) => add(sum, each()), total.retired)
  const register = <State>(metric: Metric.Metric<number, State>, get: () => State): void =>
    void Metric.registerUnsafe(metric, context, { get, update: () => {}, modify: () => {} })
  if (typeof total.retired !== "number") {
    const boundaries = cumulativeBuckets(total.retired).map(([bound]) => bound)
    return register(Metric.histogram(name, { ...options, boundaries }), () => histogramState(read() as Histogram))
  }
  if (total.isGauge) return register(Metric.gauge(name, options), () => ({ value: read() as number }))
  const incremental = true
  register(Metric.counter(name, { ...options, incremental }), () => ({ count: read() as number, incremental }))
}

const histogramState = (counts: Histogram): Metric.HistogramState => {
  const buckets = cumulativeBuckets(counts)
  const [, count] = buckets.at(-1)!
  const min = count === 0 ? 0 : counts.minMillis / 1000
  return { buckets, count, min, max: counts.maxMillis / 1000, sum: counts.millis / 1000 }
}

const publishers = new WeakMap<Metric.MetricRegistry, Publisher>()

const publisherIn = (context: Context.Context<never>): Publisher => {
  const registry = Context.get(context, Metric.MetricRegistry)
  if (!publishers.has(registry)) publishers.set(registry, new Publisher())
  return publishers.get(registry)!
}

/** Publishes sources until the scope closes. Several scopes may publish one source, which then counts once. */
export const publishMetrics = (
  ...sources: ReadonlyArray<MetricSource | undefined>
): Effect.Effect<void, never, Scope.Scope> =>
  Effect.forEach(sources, (source) => (source === undefined ? Effect.void : publish(source)), { discard: true })

const publish = (source: MetricSource): Effect.Effect<void, never, Scope.Scope> =>
  Effect.flatMap(Effect.context<never>(), (context) => {
    const publisher = publisherIn(context)
    const register = (): void => publisher.register(source, context)
    const hold = Effect.sync(() => {
      publisher.hold(source, context)
      source.onNewSeries?.add(register)
    })
    const release = Effect.sync(() => {
      source.onNewSeries?.delete(register)
      publisher.release(source)
    })
    return Effect.acquireRelease(hold, () => release)
  })

/** Returns the context with a copy of its registry that holds only the program's own metrics. */
export const withoutPublished = (context: Context.Context<never>): Context.Context<never> => {
  const { names } = publisherIn(context)
  const own = [...Context.get(context, Metric.MetricRegistry)].filter(([, { id }]) => !names.has(id))
  return Context.add(context, Metric.MetricRegistry, new Map(own))
}
