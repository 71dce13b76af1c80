// The counters behind one server's metrics. They are plain numbers, so counting a message costs one addition. They are
// read only when the metrics are requested.
import * as Context from "effect/Context"

/** The upper bounds of the buckets for a call's duration. */
export const BUCKET_MILLIS: ReadonlyArray<number> = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000]

/** The durations and errors of the calls to one method. */
export class MethodMeter {
  /** How many calls fell in each bucket. The counts are not cumulative, and the last bucket has no upper bound. */
  readonly buckets: Array<number> = [...BUCKET_MILLIS.map(() => 0), 0]
  /** The total duration of all the calls. */
  millis = 0
  /** How many calls failed, by JSON-RPC error code. */
  readonly errors = new Map<number, number>()

  took(millis: number): void {
    let index = 0
    while (index < BUCKET_MILLIS.length && millis > BUCKET_MILLIS[index]) index++
    this.buckets[index]++
    this.millis += millis
  }

  failed(code: number): void {
    countIn(this.errors, code)
  }
}

export class Meter {
  messagesIn = 0
  messagesOut = 0
  bytesIn = 0
  bytesOut = 0
  /** How many connections have closed, by close code. */
  readonly closes = new Map<string, number>()
  readonly methods = new Map<string, MethodMeter>()
  /** How many requests were refused before they reached a handler, by JSON-RPC error code. */
  readonly refusals = new Map<number, number>()

  /** Returns a method's counters. `name` must come from the contract, never from a client, so the map stays bounded. */
  method(name: string): MethodMeter {
    let method = this.methods.get(name)
    if (method === undefined) this.methods.set(name, (method = new MethodMeter()))
    return method
  }

  refused(code: number): void {
    countIn(this.refusals, code)
  }

  /**
   * Counts a close. A client can choose among thousands of codes, so only those of RFC 6455 §7.4.1 and its registry are
   * counted separately.
   */
  closed(code: number): void {
    countIn(this.closes, code >= 1000 && code <= 1015 ? `${code}` : "other")
  }
}

const countIn = <K>(counts: Map<K, number>, key: K): void => void counts.set(key, (counts.get(key) ?? 0) + 1)

/** The meter of the server whose route is being built. Undefined if that server's `operations` are off. */
export const CurrentMeter = Context.Reference<Meter | undefined>("weft/CurrentMeter", { defaultValue: () => undefined })
