/** The upper bounds of the buckets for a duration. */
export const BUCKET_MILLIS: ReadonlyArray<number> = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000]

/** Counts durations by size. */
export class Histogram {
  /** How many fell in each bucket. The counts are not cumulative, and the last bucket has no upper bound. */
  readonly buckets: Array<number>
  /** The total of all the durations. */
  millis = 0
  minMillis = Infinity
  maxMillis = 0
  readonly bounds: ReadonlyArray<number>

  constructor(bounds = BUCKET_MILLIS) {
    this.bounds = bounds
    this.buckets = [...bounds.map(() => 0), 0]
  }

  took(millis: number): void {
    const { bounds } = this
    let index = 0
    while (index < bounds.length && millis > bounds[index]) index++
    this.buckets[index]++
    this.millis += millis
    if (millis < this.minMillis) this.minMillis = millis
    if (millis > this.maxMillis) this.maxMillis = millis
  }
}
