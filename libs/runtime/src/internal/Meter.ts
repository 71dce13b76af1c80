// The counters behind one server's metrics. They are plain numbers, so counting a message costs one addition. They are
// read only when the metrics are requested.
import * as Context from "effect/Context"
import { Histogram } from "./Histogram.ts"

type Listeners = Set<() => void>

/** The durations and errors of the calls to one method. */
export class MethodMeter extends Histogram {
  /** How many calls failed, by JSON-RPC error code. */
  readonly errors = new Map<number, number>()
  private readonly listeners: Listeners

  constructor(listeners: Listeners) {
    super()
    this.listeners = listeners
  }

  failed(code: number): void {
    countIn(this.errors, code, this.listeners)
  }
}

export class Meter {
  messagesIn = 0
  messagesOut = 0
  bytesIn = 0
  bytesOut = 0
  /** How many connections were turned away by a route's `minVersion`. */
  outdatedClients = 0
  /** How many connections have closed, by close code. */
  readonly closes = new Map<string, number>()
  readonly methods = new Map<string, MethodMeter>()
  /** How many requests were refused before they reached a handler, by JSON-RPC error code. */
  readonly refusals = new Map<number, number>()
  /** Each is called when one of the maps above, or a method's `errors`, has gained a key. */
  readonly onNewSeries: Listeners = new Set()

  /** Returns a method's counters. `name` must come from the contract, never from a client, so the map stays bounded. */
  method(name: string): MethodMeter {
    let method = this.methods.get(name)
    if (method !== undefined) return method
    this.methods.set(name, (method = new MethodMeter(this.onNewSeries)))
    for (const listener of this.onNewSeries) listener()
    return method
  }

  refused(code: number): void {
    countIn(this.refusals, code, this.onNewSeries)
  }

  /**
   * Counts a close. A client can choose among thousands of codes, so only those of RFC 6455 §7.4.1 and its registry are
   * counted separately.
   */
  closed(code: number): void {
    countIn(this.closes, code >= 1000 && code <= 1015 ? `${code}` : "other", this.onNewSeries)
  }
}

const countIn = <K>(counts: Map<K, number>, key: K, listeners: Listeners): void => {
  const count = counts.get(key) ?? 0
  counts.set(key, count + 1)
  if (count === 0) for (const listener of listeners) listener()
}

/** The meter of the server whose route is being built. Undefined if that server's `operations` are off. */
export const CurrentMeter = Context.Reference<Meter | undefined>("weft/CurrentMeter", { defaultValue: () => undefined })
