// Writes a server's metrics in the Prometheus text format.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Hub } from "weft/hub"
import { actorStats } from "#actors"
import { BUCKET_MILLIS, memory, Meter } from "#runtime"
import { lagOf } from "#hub"
import { jobStats } from "#jobs"
import type { Acceptor } from "./Acceptor.ts"
import { readDescriptors } from "./descriptors.ts"

/** One line of a metric. A histogram uses the suffix for `_bucket`, `_sum` and `_count`. */
type Sample = readonly [labels: Record<string, string | number>, value: number, suffix?: string]

/** What the framed servers of one route have counted. The meter outlives them, so that no counter ever goes down. */
interface FramedMetrics {
  readonly meter: Meter
  /** The acceptors of those that are running. */
  readonly acceptors: Set<Acceptor>
}

const framedMetrics = new WeakMap<object, FramedMetrics>()

/** A framed server has nowhere to publish metrics. It counts here, and a `Server` of the same route reports them. */
export const framedMetricsOf = (route: object): FramedMetrics => {
  if (!framedMetrics.has(route)) framedMetrics.set(route, { meter: new Meter(), acceptors: new Set() })
  return framedMetrics.get(route)!
}

const NO_METRICS = 'This server keeps no metrics. Give it operations: true, or "manual" to serve them yourself.'

/** Returns weft's own metrics, followed by the Effect metrics of the server's context. Dies if there is no meter. */
export const scrape = (acceptor: Acceptor): Effect.Effect<string> => {
  const { context, meter } = acceptor
  if (meter === undefined) return Effect.die(new Error(NO_METRICS))
  // This module loads Effect's HTTP modules too, which a server that is never scraped does not need.
  const prometheus = Effect.promise(() => import("effect/observability/PrometheusMetrics"))
  return Effect.map(prometheus, ({ formatUnsafe }) => {
    const framed = acceptor.routes.flatMap((route) => framedMetrics.get(route) ?? [])
    const meters = [meter, ...framed.map((each) => each.meter)]
    const acceptors = [acceptor, ...framed.flatMap((each) => [...each.acceptors])]
    const weft = [
      ofSockets(meters, acceptors),
      ofDescriptors(),
      ofMemory(),
      ofCalls(meters),
      ofHub(context),
      ofActors(context),
      ofJobs(context)
    ]
    return weft.flat().join("") + formatUnsafe(context)
  })
}

const ofSockets = (meters: Array<Meter>, acceptors: Array<Acceptor>): Array<string> => {
  const open = acceptors.map((acceptor): Sample => [{}, acceptor.connections().length])
  const traffic = (unit: "messages" | "bytes"): Array<Sample> =>
    meters.flatMap((meter) => by("direction", Object.entries({ in: meter[`${unit}In`], out: meter[`${unit}Out`] })))
  const closes = meters.flatMap((meter) => by("code", meter.closes))
  return [
    family("connections", "gauge", "Open connections.", open),
    family("messages_total", "counter", "Whole text and binary messages.", traffic("messages")),
    family("bytes_total", "counter", "Bytes of frames, as compressed.", traffic("bytes")),
    family("closes_total", "counter", "Ended connections, by close code.", closes)
  ]
}

const ofDescriptors = (): Array<string> => {
  const usage = readDescriptors()
  if (usage === undefined) return []
  return [
    family("file_descriptors_open", "gauge", "File descriptors that the process has open.", [[{}, usage.open]]),
    family("file_descriptors_max", "gauge", "The process's limit on file descriptors.", [[{}, usage.limit]])
  ]
}

const ofMemory = (): Array<string> => {
  const each = (field: "bytes" | "refusals"): Array<Sample> =>
    Object.entries(memory.pools).map(([kind, pool]) => [{ kind }, pool[field]])
  const budget: Array<Sample> = memory.maxBytes === Infinity ? [] : [[{}, memory.maxBytes]]
  return [
    family("memory_budget_bytes", "gauge", "The process's memory budget.", budget),
    family("memory_held_bytes", "gauge", "Memory that counts against the budget, by kind.", each("bytes")),
    family("memory_refusals_total", "counter", "Refusals and closes for want of memory, by kind.", each("refusals"))
  ]
}

const ofCalls = (meters: Array<Meter>): Array<string> => {
  const durations: Array<Sample> = []
  const errors: Array<Sample> = []
  for (const [method, meter] of meters.flatMap(({ methods }) => [...methods])) {
    let calls = 0
    for (const [index, count] of meter.buckets.entries()) {
      const le = index < BUCKET_MILLIS.length ? BUCKET_MILLIS[index] / 1000 : "+Inf"
      durations.push([{ method, le }, (calls += count), "_bucket"])
    }
    durations.push([{ method }, meter.millis / 1000, "_sum"], [{ method }, calls, "_count"])
    for (const [code, count] of meter.errors) errors.push([{ method, code }, count])
  }
  const refusals = meters.flatMap((meter) => by("code", meter.refusals))
  return [
    family("call_duration_seconds", "histogram", "From taking a request to answering it.", durations),
    family("call_errors_total", "counter", "Calls that ended in an error, by its code.", errors),
    family("requests_refused_total", "counter", "Requests that never became calls, by error code.", refusals)
  ]
}

const ofHub = (context: Context.Context<never>): Array<string> => {
  const hub = Context.getOrUndefined(context, Hub.Hub)
  if (hub === undefined) return []
  const { gaps, slow } = lagOf(hub)
  return [
    family("gaps_total", "counter", "Gaps that subscribers were told of.", by("reason", Object.entries(gaps))),
    family("slow_subscribers_total", "counter", "Times that a subscriber had no room for an event.", [[{}, slow]])
  ]
}

const ofActors = (context: Context.Context<never>): Array<string> => {
  const actors = actorStats(context)
  if (actors.length === 0) return []
  const each = (field: "awakeCount" | "turns" | "failedTurns"): Array<Sample> =>
    actors.map((actor) => [{ actor: actor.name }, actor[field]])
  return [
    family("actors_awake", "gauge", "Actors that are awake on this node.", each("awakeCount")),
    family("actor_turns_total", "counter", "Turns that actors began.", each("turns")),
    family("actor_failures_total", "counter", "Failures of actors that were not declared.", each("failedTurns"))
  ]
}

const ofJobs = (context: Context.Context<never>): Array<string> => {
  const jobs = jobStats(context)
  if (jobs.length === 0) return []
  const each = (field: "running" | "items"): Array<Sample> => jobs.map((job) => [{ job: job.name }, job[field]])
  const eachBy = (field: "ends" | "refusals", label: string): Array<Sample> =>
    jobs.flatMap((job) =>
      Object.entries(job[field]).map(([value, count]): Sample => [{ job: job.name, [label]: value }, count])
    )
  return [
    family("jobs_running", "gauge", "Jobs that are running on this node.", each("running")),
    family("job_items_total", "counter", "Items that jobs stored.", each("items")),
    family("jobs_ended_total", "counter", "Jobs that ended, by status.", eachBy("ends", "status")),
    family("jobs_refused_total", "counter", "Starts that met a limit on running jobs.", eachBy("refusals", "limit"))
  ]
}

/** Turns a table of counts into samples with one label. */
const by = (label: string, counts: Iterable<readonly [string | number, number]>): Array<Sample> =>
  Array.from(counts, ([key, count]) => [{ [label]: key }, count])

/** Writes one metric with its samples. Samples with the same labels, which come from different meters, are added up. */
const family = (name: string, type: string, help: string, samples: ReadonlyArray<Sample>): string => {
  const totals = new Map<string, number>()
  for (const [labels, value, suffix = ""] of samples) {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(`${text}`)}"`)
    const series = `weft_${name}${suffix}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""}`
    totals.set(series, (totals.get(series) ?? 0) + value)
  }
  const lines = Array.from(totals, ([series, total]) => `${series} ${total}\n`)
  return `# HELP weft_${name} ${help}\n# TYPE weft_${name} ${type}\n${lines.join("")}`
}

const escape = (text: string): string => text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")
