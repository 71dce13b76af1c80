// Takes a sample of a server each second. One exists only while an inspector is signed in, and they all share it.
import { performance } from "node:perf_hooks"
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { Hub } from "weft/hub"
import { observeTraffic } from "#hub"
import { memory, type Meter, monotonicMillis } from "#runtime"
import type { InspectedServer } from "#server"
import { MAX_ROWS } from "./bounds.ts"
import type { Method, Sample } from "./contract.ts"
import { KeyRates } from "./KeyRates.ts"
import { readRequests, Requests, streamMethods } from "./Requests.ts"

/** Five minutes. */
const MAX_SAMPLES = 300

const COUNTERS = ["messagesIn", "messagesOut", "bytesIn", "bytesOut"] as const

/** The totals at one moment. */
interface Reading extends Record<(typeof COUNTERS)[number] | "refused" | "millis", number> {
  readonly requests: Map<string, Requests>
  readonly eventLoop: ReturnType<typeof performance.eventLoopUtilization>
}

export class Sampler {
  /** Oldest first. */
  readonly samples: Array<Sample> = []
  /** The busiest first. */
  methods: ReadonlyArray<Method> = []
  readonly keyRates = new KeyRates()
  private readonly server: InspectedServer
  private readonly meters: ReadonlyArray<Meter>
  private readonly clock: Clock.Clock
  private readonly streams: ReadonlySet<string>
  private readonly first: Reading
  private last: Reading

  constructor(server: InspectedServer, meters: ReadonlyArray<Meter>, clock: Clock.Clock) {
    this.server = server
    this.meters = meters
    this.clock = clock
    this.streams = streamMethods(server.contracts())
    this.first = this.last = this.read()
  }

  sample(): void {
    const before = this.last
    const now = (this.last = this.read())
    const seconds = Math.max(now.millis - before.millis, 1) / 1000
    const rate = (field: (typeof COUNTERS)[number] | "refused"): number => (now[field] - before[field]) / seconds
    const recent = new Requests()
    const methods = Array.from(now.requests, ([name, total]): Method => {
      const latest = total.since(before.requests.get(name))
      recent.add(latest)
      const { count, declared, failed, durations } = total.since(this.first.requests.get(name))
      return { name, requests: count, perSecond: latest.count / seconds, declared, failed, ...durations }
    })
    this.methods = methods
      .filter(({ requests }) => requests > 0)
      .sort((a, b) => b.requests - a.requests)
      .slice(0, MAX_ROWS)
    this.keyRates.endInterval(seconds)
    this.samples.push({
      at: this.clock.currentTimeMillisUnsafe(),
      connections: this.server.countConnections(),
      messagesIn: rate("messagesIn"),
      messagesOut: rate("messagesOut"),
      bytesIn: rate("bytesIn"),
      bytesOut: rate("bytesOut"),
      requests: recent.count / seconds,
      declared: recent.declared / seconds,
      failed: recent.failed / seconds,
      refused: rate("refused"),
      ...recent.durations,
      busy: performance.eventLoopUtilization(now.eventLoop, before.eventLoop).utilization || 0,
      residentBytes: process.memoryUsage.rss(),
      heldBytes: memory.bytes
    })
    if (this.samples.length > MAX_SAMPLES) this.samples.shift()
  }

  private read(): Reading {
    const totals = { messagesIn: 0, messagesOut: 0, bytesIn: 0, bytesOut: 0, refused: 0 }
    for (const meter of this.meters) {
      for (const field of COUNTERS) totals[field] += meter[field]
      for (const count of meter.refusals.values()) totals.refused += count
    }
    return {
      ...totals,
      millis: monotonicMillis(this.clock),
      requests: readRequests(this.meters, this.streams),
      eventLoop: performance.eventLoopUtilization()
    }
  }
}

/** Counts and samples until the scope closes. */
export const startSampler = Effect.fnUntraced(function* (server: InspectedServer) {
  const sampler = new Sampler(server, yield* server.meters, yield* Clock.Clock)
  const hub = Context.getOrUndefined(server.context, Hub.Hub)
  if (hub !== undefined) yield* observeTraffic(hub, sampler.keyRates)
  const sample = Effect.sync(() => sampler.sample())
  yield* Effect.forkScoped(Effect.forever(Effect.delay(sample, "1 second")), { startImmediately: true })
  return sampler
})
