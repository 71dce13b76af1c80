// Exponential backoff, for every retry delay in weft that grows.

/** How the delay between attempts grows. It doubles after each failure, from `minMillis` up to `maxMillis`. */
export interface Backoff {
  readonly minMillis: number
  readonly maxMillis: number
  /**
   * The share of each delay that is left to chance, from 0 to 1. It keeps parties that failed together from all trying
   * again together. Default 0.
   */
  readonly jitter?: number
}

/** The delay before the next attempt. `retries` counts the delays so far, so it is 0 after the first failure. */
export const backoffMillis = (
  { minMillis, maxMillis, jitter = 0 }: Backoff,
  retries: number,
  random: () => number = Math.random
): number => {
  const millis = Math.min(maxMillis, minMillis * 2 ** retries)
  return jitter === 0 ? millis : millis * (1 - jitter + jitter * random())
}
