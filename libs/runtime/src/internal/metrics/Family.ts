// How a library describes its metrics. It keeps plain numbers, which are read only when somebody asks for them.
import { Histogram } from "../Histogram.ts"

export type Labels = Readonly<Record<string, string>>

export type Reading = number | Histogram

/** One metric, with a series for each set of labels. No label may hold anything that a peer chose. */
export interface Family {
  /** Without the prefix `weft_`. */
  readonly name: string
  readonly type: "counter" | "gauge" | "histogram"
  readonly help: string
  readonly series: ReadonlyArray<readonly [labels: Labels, read: () => Reading]>
}

/** Something that has metrics, such as a server or the host of one type of actor. */
export interface MetricSource {
  families(): ReadonlyArray<Family>
  /** A source that can gain a series has this set, and calls every function in it when it does. */
  readonly onNewSeries?: Set<() => void>
}

type Numbers = ReadonlyArray<readonly [labels: Labels, read: () => number]>

export const counter = (name: string, help: string, series: Numbers): Family => ({
  name,
  type: "counter",
  help,
  series
})

export const gauge = (name: string, help: string, series: Numbers): Family => ({ name, type: "gauge", help, series })

/** Its durations are reported in seconds. */
export const histogram = (name: string, help: string, series: ReadonlyArray<readonly [Labels, Histogram]>): Family => ({
  name,
  type: "histogram",
  help,
  series: series.map(([labels, counts]) => [labels, () => counts])
})

/** Returns a series for each count in a table, with its key under `label`. */
export const seriesBy = (
  label: string,
  counts: ReadonlyMap<string | number, number> | Readonly<Record<string, number>>,
  labels: Labels = {}
): Numbers =>
  counts instanceof Map
    ? Array.from(counts.keys(), (key) => [{ ...labels, [label]: `${key}` }, () => counts.get(key)])
    : Object.keys(counts).map((key) => [{ ...labels, [label]: key }, () => Reflect.get(counts, key)])

/** Adds a reading to a total of the same type, or to none. A `sign` of -1 takes it away. It changes neither. */
export const add = (total: Reading | undefined, reading: Reading, sign: 1 | -1 = 1): Reading => {
  if (typeof reading === "number") return ((total as number | undefined) ?? 0) + sign * reading
  const result = new Histogram(reading.bounds)
  const before = (total as Histogram | undefined) ?? result
  reading.buckets.forEach((count, index) => (result.buckets[index] = before.buckets[index] + sign * count))
  result.millis = before.millis + sign * reading.millis
  result.minMillis = Math.min(before.minMillis, reading.minMillis)
  result.maxMillis = Math.max(before.maxMillis, reading.maxMillis)
  return result
}

/** Returns each bucket's upper bound in seconds, and how many durations were within it. The last bound is Infinity. */
export const cumulativeBuckets = ({ bounds, buckets }: Histogram): Array<[number, number]> => {
  let total = 0
  return buckets.map((count, index) => [(bounds[index] ?? Infinity) / 1000, (total += count)])
}
