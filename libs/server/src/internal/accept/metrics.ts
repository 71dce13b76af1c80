// A server's metrics: its own, and those of the hub, the actors and the jobs that it was given. They are written for
// `/metrics`, and published to Effect's `Metric`. Actors and jobs publish their own, since they need no server.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Hub } from "weft/hub"
import { actorMetrics, hostsIn } from "#actors"
import { lagOf } from "#hub"
import { jobMetricsIn } from "#jobs"
import {
  counter,
  type Family,
  gauge,
  histogram,
  memoryMetrics,
  Meter,
  type MetricSource,
  publishMetrics,
  seriesBy,
  toPrometheus,
  withoutPublished
} from "#runtime"
import type { Acceptor } from "./Acceptor.ts"
import { readDescriptors } from "./descriptors.ts"

/** The metrics of the acceptors that count on one meter. */
class TrafficMetrics implements MetricSource {
  readonly meter: Meter
  /** Those that are running. */
  readonly acceptors: Set<Acceptor>
  readonly onNewSeries: Set<() => void>

  constructor(meter: Meter, acceptors: Array<Acceptor>) {
    this.meter = meter
    this.acceptors = new Set(acceptors)
    this.onNewSeries = meter.onNewSeries
  }

  families(): Array<Family> {
    const { meter } = this
    const open = (): number => [...this.acceptors].reduce((sum, acceptor) => sum + acceptor.connections().length, 0)
    const traffic = (unit: "messages" | "bytes") =>
      [
        [{ direction: "in" }, () => meter[`${unit}In`]],
        [{ direction: "out" }, () => meter[`${unit}Out`]]
      ] as const
    const durations = Array.from(meter.methods, ([method, counts]) => [{ method }, counts] as const)
    const errors = [...meter.methods].flatMap(([method, counts]) => seriesBy("code", counts.errors, { method }))
    const refusals = seriesBy("code", meter.refusals)
    return [
      gauge("connections", "Open connections.", [[{}, open]]),
      counter("messages_total", "Whole text and binary messages.", traffic("messages")),
      counter("bytes_total", "Bytes of frames, as compressed.", traffic("bytes")),
      counter("closes_total", "Ended connections, by close code.", seriesBy("code", meter.closes)),
      histogram("call_duration_seconds", "From taking a request to answering it.", durations),
      counter("call_errors_total", "Calls that ended in an error, by its code.", errors),
      counter("requests_refused_total", "Requests that never became calls, by error code.", refusals),
      counter("outdated_clients_total", "Connections below a route's minVersion.", [[{}, () => meter.outdatedClients]])
    ]
  }
}

const framedMetrics = new WeakMap<object, TrafficMetrics>()

/**
 * What the framed servers of one route have counted, which the `/metrics` of a `Server` with that route includes. It
 * outlives them, so that no counter ever goes down.
 */
export const framedMetricsOf = (route: object): TrafficMetrics => {
  if (!framedMetrics.has(route)) framedMetrics.set(route, new TrafficMetrics(new Meter(), []))
  return framedMetrics.get(route)!
}

const descriptorMetrics: MetricSource = {
  families: () => {
    if (readDescriptors() === undefined) return []
    const one = (field: "open" | "limit") => [[{}, () => readDescriptors()?.[field] ?? 0]] as const
    return [
      gauge("file_descriptors_open", "File descriptors that the process has open.", one("open")),
      gauge("file_descriptors_max", "The process's limit on file descriptors.", one("limit"))
    ]
  }
}

const hubMetrics = new WeakMap<object, MetricSource>()

const hubMetricsIn = (context: Context.Context<never>): MetricSource | undefined => {
  const hub = Context.getOrUndefined(context, Hub.Hub)
  if (hub === undefined || hubMetrics.has(hub)) return hub && hubMetrics.get(hub)
  const lag = lagOf(hub)
  const families = [
    counter("gaps_total", "Gaps that subscribers were told of.", seriesBy("reason", lag.gaps)),
    counter("slow_subscribers_total", "Times that a subscriber had no room for an event.", [[{}, () => lag.slow]])
  ]
  return hubMetrics.set(hub, { families: () => families }).get(hub)
}

/** Publishes what an acceptor counts, until the scope closes. Without a meter, it counts nothing. */
export const publishServerMetrics = (
  { context, meter }: Acceptor,
  traffic: MetricSource | undefined
): Effect.Effect<void, never, Scope.Scope> =>
  meter === undefined ? Effect.void : publishMetrics(traffic, descriptorMetrics, memoryMetrics, hubMetricsIn(context))

/** Returns the metrics of an acceptor that has a meter of its own. */
export const trafficOf = (acceptor: Acceptor): MetricSource | undefined =>
  acceptor.meter && new TrafficMetrics(acceptor.meter, [acceptor])

const NO_METRICS = 'This server keeps no metrics. Give it operations: true, or "manual" to serve them yourself.'

/** Returns weft's own metrics, followed by the program's Effect metrics. Dies if there is no meter. */
export const scrape = (acceptor: Acceptor): Effect.Effect<string> => {
  const { context, meter } = acceptor
  if (meter === undefined) return Effect.die(new Error(NO_METRICS))
  // This module loads Effect's HTTP modules too, which a server that is never scraped does not need.
  const prometheus = Effect.promise(() => import("effect/observability/PrometheusMetrics"))
  return Effect.map(prometheus, ({ formatUnsafe }) => {
    const sources = new Set([
      trafficOf(acceptor),
      ...acceptor.routes.map((route) => framedMetrics.get(route)),
      descriptorMetrics,
      memoryMetrics,
      hubMetricsIn(context),
      ...hostsIn(context).flatMap((host) => [actorMetrics(host), host.environment.store.metrics]),
      ...jobMetricsIn(context)
    ])
    const families = [...sources].flatMap((source) => source?.families() ?? [])
    return toPrometheus(families) + formatUnsafe(withoutPublished(context))
  })
}
