// Reads a server's meters, and works out what happened between two readings.
import type { Contract } from "weft"
import { ErrorCode, jobMethodName } from "#rpc"
import { BUCKET_MILLIS, type Meter } from "#runtime"

/** Counts of requests that have ended. `buckets` and `millis` are their durations, as in a meter. */
export class Requests {
  count = 0
  declared = 0
  failed = 0
  millis = 0
  readonly buckets: Array<number> = [...BUCKET_MILLIS.map(() => 0), 0]

  /** Adds the other's counts, or with a `sign` of -1 takes them away. */
  add(other: Requests | undefined, sign = 1): this {
    if (other === undefined) return this
    for (const field of ["count", "declared", "failed", "millis"] as const) this[field] += sign * other[field]
    for (const [index, count] of other.buckets.entries()) this.buckets[index] += sign * count
    return this
  }

  since(earlier: Requests | undefined): Requests {
    return new Requests().add(this).add(earlier, -1)
  }

  /** The 99th percentile is the upper bound of its bucket, or the mean in the last bucket, if that is more. */
  get durations(): { meanMillis: number | null; p99Millis: number | null } {
    const timed = this.buckets.reduce((sum, count) => sum + count)
    if (timed === 0) return { meanMillis: null, p99Millis: null }
    const meanMillis = this.millis / timed
    let below = 0
    const index = this.buckets.findIndex((count) => (below += count) >= timed * 0.99)
    return { meanMillis, p99Millis: BUCKET_MILLIS[index] ?? Math.max(meanMillis, BUCKET_MILLIS.at(-1)!) }
  }
}

/** The methods that last as long as their client likes. Their durations are not latency. */
export const streamMethods = (contracts: ReadonlyArray<Contract.Any>): Set<string> =>
  new Set(
    contracts.flatMap(({ calls, jobs }) => [
      ...Object.keys(calls).filter((name) => calls[name]._tag === "StreamCall"),
      ...jobs.map(({ name }) => jobMethodName(name, "follow"))
    ])
  )

/** Returns each method's requests so far, over all the meters. */
export const readRequests = (meters: ReadonlyArray<Meter>, streams: ReadonlySet<string>): Map<string, Requests> => {
  const byName = new Map<string, Requests>()
  for (const [name, { buckets, millis, errors }] of meters.flatMap(({ methods }) => [...methods])) {
    const requests = byName.get(name) ?? new Requests()
    byName.set(name, requests)
    for (const count of buckets) requests.count += count
    for (const [code, count] of errors) {
      if (code === ErrorCode.Declared) requests.declared += count
      else if (code !== ErrorCode.Cancelled) requests.failed += count
    }
    if (streams.has(name)) continue
    requests.millis += millis
    for (const [index, count] of buckets.entries()) requests.buckets[index] += count
  }
  return byName
}
