import { counter, gauge, histogram, type MetricSource, seriesBy } from "#runtime"
import type { JobReporter } from "./JobReporter.ts"
import type { Workers } from "./worker/Workers.ts"

/** The metrics of one type of job on this node. */
export const jobMetrics = (job: string, workers: Workers, reporter: JobReporter): MetricSource => {
  const { ends, refusals, durations } = reporter
  const families = [
    gauge("jobs_running", "Jobs that are running on this node.", [[{ job }, () => workers.size]]),
    counter("job_items_total", "Items that jobs stored.", [[{ job }, () => reporter.items]]),
    counter("jobs_ended_total", "Jobs that ended, by status.", seriesBy("status", ends, { job })),
    counter("jobs_refused_total", "Starts that met a limit on running jobs.", seriesBy("limit", refusals, { job })),
    histogram("job_duration_seconds", "From the start of a job to its end.", [[{ job }, durations]])
  ]
  return { families: () => families }
}
