// One server's counters. They are plain numbers, which cost a message one addition and are read only by a scrape.
import * as Context from "effect/Context"

/** The upper bounds of the buckets for a call's duration. */
export const BUCKET_MILLIS: ReadonlyArray<number> = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000]

export class MethodMeter {
  /** Each call is in one bucket alone. The last has no bound. */
  readonly buckets: Array<number> = [...BUCKET_MILLIS.map(() => 0), 0]
  millis = 0
  /** By JSON-RPC error code. */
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
  readonly closes = new Map<string, number>()
  readonly methods = new Map<string, MethodMeter>()
  /** Requests that were turned down before they became calls, by JSON-RPC error code. */
  readonly refusals = new Map<number, number>()

  /** `name` is one that the server declares, never one that a client sent. */
  method(name: string): MethodMeter {
    let method = this.methods.get(name)
    if (method === undefined) this.methods.set(name, (method = new MethodMeter()))
    return method
  }

  refused(code: number): void {
    countIn(this.refusals, code)
  }

  /** A client may choose among thousands of codes, so only those of RFC 6455 §7.4.1 and its registry stay apart. */
  closed(code: number): void {
    countIn(this.closes, code >= 1000 && code <= 1015 ? `${code}` : "other")
  }
}

const countIn = <K>(counts: Map<K, number>, key: K): void => void counts.set(key, (counts.get(key) ?? 0) + 1)

/** The meter of the server whose route is being built, if its operations are on. */
export const CurrentMeter = Context.Reference<Meter | undefined>("weft/CurrentMeter", { defaultValue: () => undefined })
