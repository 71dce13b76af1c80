// A user's definition of a job in the form that the rest of this library uses: checked, with its defaults filled in and
// its types erased. Durations are in milliseconds.
import type { Job } from "weft"
import { compile } from "#contract"
import { checkLimit, checkMillis } from "#runtime"
import type { Definition } from "./Definition.ts"
import { StoredJobs } from "./stored.ts"

const KiB = 1024

export type Settings = ReturnType<typeof settingsOf>

/** Throws if the definition cannot work, so that the program fails when it starts. */
export const settingsOf = (job: Job.Any, definition: Definition<Job.Any, unknown>) => {
  if (job?._tag !== "Job") throw new TypeError("Jobs.layer needs a job. Make one with Job.make.")
  if (typeof definition.run !== "function") throw new TypeError(`The job ${job.name} has no run function. Add one.`)
  for (const codec of [job.input, job.item, job.result, job.error]) compile(codec)
  const maxAttempts = checkLimit("maxAttempts", definition.maxAttempts ?? 5)
  return {
    job,
    run: definition.run,
    stored: new StoredJobs(job, definition.versions),
    maxAttempts: definition.resumable ? maxAttempts : 1,
    maxRunning: checkLimit("maxRunning", definition.maxRunning ?? 1000),
    maxRunningPerUser: checkLimit("maxRunningPerUser", definition.maxRunningPerUser ?? 16),
    maxItems: checkLimit("maxItems", definition.maxItems ?? 1_000_000),
    maxItemBytes: checkLimit("maxItemBytes", definition.maxItemBytes ?? 256 * KiB),
    maxOutputBytes: checkLimit("maxOutputBytes", definition.maxOutputBytes ?? 16 * KiB * KiB),
    timeout: checkMillis("timeout", definition.timeout ?? "1 hour"),
    keepFor: checkMillis("keepFor", definition.keepFor ?? "1 day"),
    batchWindow: finite("batchWindow", checkMillis("batchWindow", definition.batchWindow ?? 50)),
    lease: finite("lease", checkMillis("lease", definition.lease ?? "15 seconds"))
  }
}

const finite = (name: string, millis: number): number => {
  if (millis === Infinity) throw new RangeError(`${name} cannot be turned off. Give a duration such as "5 seconds".`)
  return millis
}
