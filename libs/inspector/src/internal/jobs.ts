// Answers the call about jobs.
import * as Context from "effect/Context"
import { hostOf } from "#actors"
import { jobActorsIn, jobStats, runningJobs } from "#jobs"
import { clipName, MAX_ROWS } from "./bounds.ts"
import type { Output } from "./contract.ts"

/** Adds the actors that keep jobs, so that they can be opened like any other. A jobs layer does not provide them. */
export const withJobActors = (services: Context.Context<never>): Context.Context<never> =>
  jobActorsIn(services).reduce((all, host) => Context.add(all, hostOf(host.name), host), services)

export const listJobs = (services: Context.Context<never>, now: number): Output<"Jobs"> => ({
  types: jobStats(services).map(({ name, running, items, ends }) => ({ name, running, items, ends: { ...ends } })),
  running: runningJobs(services, MAX_ROWS).map(({ job, key, userId, attempt, startedAt, items }) => ({
    job,
    key: clipName(key),
    user: userId && clipName(userId),
    attempt,
    ageMillis: now - startedAt,
    items
  }))
})
