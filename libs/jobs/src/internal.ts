// The entry point `#jobs`: what a server needs in order to offer jobs to its clients, and to report their metrics.
export type { Starter } from "./internal/actor/protocol.ts"
export type { StoredUpdate } from "./internal/follow.ts"
export type { AccessCheck, JobHost, StartedJob } from "./internal/JobHost.ts"
export { findJobHost, jobActorsIn, jobMetricsIn, jobStats, runningJobs } from "./internal/registry.ts"
export type { RunningJob } from "./internal/worker/Worker.ts"
