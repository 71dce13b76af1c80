// The `weft/react` entry point. It is not marked "use client", so that a server component can call `loadView`. The
// file of each hook is.
export type { CallOutcome, CallState } from "./CallState.ts"
export { createClient, type ReactClient } from "./createClient.ts"
export { dehydrate, type Dehydrated } from "./dehydrate.ts"
export { loadView } from "./loadView.ts"
export { useCall } from "./useCall.ts"
export { useClient } from "./useClient.ts"
export { type JobResult, type StartOptions, useJob } from "./useJob.ts"
export { type PresenceOptions, type PresenceState, usePresence } from "./usePresence.ts"
export { useStatus } from "./useStatus.ts"
export { type TopicOptions, type TopicState, useTopic } from "./useTopic.ts"
export { type LoadedView, useSuspenseView, useView, type ViewOptions, type ViewResult } from "./useView.ts"
