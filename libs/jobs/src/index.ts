// The entry point `weft/jobs`.
export * from "./errors.ts"
/** Runs jobs, and starts, follows and cancels them. */
export * as Jobs from "./Jobs.ts"
