// The error of a job that passes one of its limits. A job's end can hold only a `ref`, so this is what the log says under
// that ref, and what `job.signal` aborts with.
import type { Settings } from "./settings.ts"

const LIMITS = {
  timeout: { problem: "ran out of time", unit: " ms", remedy: "split the work into several jobs" },
  maxItems: { problem: "emitted too many items", unit: "", remedy: "emit fewer and larger ones" },
  maxOutputBytes: { problem: "emitted too many bytes", unit: "", remedy: "store the output elsewhere" },
  maxItemBytes: { problem: "made an item, result or error that is too large", unit: "", remedy: "split the value" }
}

export class LimitExceeded extends RangeError {
  /** The message holds nothing that differs between the jobs of one type. Such details go in `cause`. */
  constructor(settings: Settings, limit: keyof typeof LIMITS, options?: ErrorOptions) {
    const { problem, unit, remedy } = LIMITS[limit]
    super(
      `A ${settings.job.name} job has failed because it ${problem}; ${limit} is ${settings[limit]}${unit}. ` +
        `Raise ${limit} in Jobs.layer, or ${remedy}.`,
      options
    )
  }
}
