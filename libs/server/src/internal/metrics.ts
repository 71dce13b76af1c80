// A server's numbers in the Prometheus text format.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Hub } from "weft/hub"
import { hostsIn } from "#actors"
import { BUCKET_MILLIS, type Meter } from "#runtime"
import { lagOf } from "#hub"
import { readDescriptors } from "./descriptors.ts"
import type { Supervisor } from "./supervise/Supervisor.ts"

type Sample = readonly [labels: Record<string, string | number>, value: number, suffix?: string]

/** weft's own, and then the Effect metrics of the server's context. */
export const scrape = (supervisor: Supervisor, meter: Meter): Effect.Effect<string> =>
  Effect.map(
    // It brings Effect's HTTP modules along, which a server that is never scraped does not need.
    Effect.promise(() => import("effect/observability/PrometheusMetrics")),
    ({ formatUnsafe }) => {
      const { context } = supervisor
      const open = supervisor.connections(undefined).length
      return [...ofSockets(meter, open), ...ofDescriptors(), ...ofCalls(meter), ...ofHub(context), ...ofActors(context)]
        .concat(formatUnsafe(context))
        .join("")
    }
  )

const ofSockets = (meter: Meter, open: number): Array<string> => [
  family("connections", "gauge", "Open WebSocket connections.", [[{}, open]]),
  family("messages_total", "counter", "Whole text and binary messages.", [
    [{ direction: "in" }, meter.messagesIn],
    [{ direction: "out" }, meter.messagesOut]
  ]),
  family("bytes_total", "counter", "Bytes of WebSocket frames, as compressed.", [
    [{ direction: "in" }, meter.bytesIn],
    [{ direction: "out" }, meter.bytesOut]
  ]),
  family("closes_total", "counter", "Ended connections, by close code.", by("code", meter.closes))
]

const ofDescriptors = (): Array<string> => {
  const usage = readDescriptors()
  if (usage === undefined) return []
  return [
    family("file_descriptors_open", "gauge", "File descriptors that the process has open.", [[{}, usage.open]]),
    family("file_descriptors_max", "gauge", "The process's limit on file descriptors.", [[{}, usage.limit]])
  ]
}

const ofCalls = ({ methods, refusals }: Meter): Array<string> => {
  const durations: Array<Sample> = []
  const errors: Array<Sample> = []
  for (const [method, meter] of methods) {
    let calls = 0
    for (const [index, count] of meter.buckets.entries()) {
      const le = index < BUCKET_MILLIS.length ? BUCKET_MILLIS[index] / 1000 : "+Inf"
      durations.push([{ method, le }, (calls += count), "_bucket"])
    }
    durations.push([{ method }, meter.millis / 1000, "_sum"], [{ method }, calls, "_count"])
    for (const [code, count] of meter.errors) errors.push([{ method, code }, count])
  }
  return [
    family("call_duration_seconds", "histogram", "From taking a request to answering it.", durations),
    family("call_errors_total", "counter", "Calls that ended in an error, by its code.", errors),
    family(
      "requests_refused_total",
      "counter",
      "Requests that never became calls, by error code.",
      by("code", refusals)
    )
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
  const hosts = hostsIn(context)
  if (hosts.length === 0) return []
  const each = (field: "awakeCount" | "turns" | "failedTurns"): Array<Sample> =>
    hosts.map((host) => [{ actor: host.behavior.name }, host[field]])
  return [
    family("actors_awake", "gauge", "Actors that are awake on this node.", each("awakeCount")),
    family("actor_turns_total", "counter", "Turns that actors began.", each("turns")),
    family("actor_failures_total", "counter", "Failures of actors that were not declared.", each("failedTurns"))
  ]
}

const by = (label: string, counts: Iterable<readonly [string | number, number]>): Array<Sample> =>
  Array.from(counts, ([key, count]) => [{ [label]: key }, count])

const family = (name: string, type: string, help: string, samples: ReadonlyArray<Sample>): string => {
  const lines = samples.map(([labels, value, suffix = ""]) => {
    const pairs = Object.entries(labels).map(([label, text]) => `${label}="${escape(`${text}`)}"`)
    return `weft_${name}${suffix}${pairs.length > 0 ? `{${pairs.join(",")}}` : ""} ${value}\n`
  })
  return `# HELP weft_${name} ${help}\n# TYPE weft_${name} ${type}\n${lines.join("")}`
}

const escape = (text: string): string => text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")
