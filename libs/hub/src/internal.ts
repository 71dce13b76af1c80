// The `#hub` entry point, for weft's other libraries. Users cannot import it.
export * from "./internal/api.ts"
export { observeTraffic, subscribedKeys, tail, usedTopics } from "./internal/inspection.ts"
export { type FollowerRuntime, LogFollower, type LogSource } from "./internal/LogFollower.ts"
export type { TooManyMembers } from "./internal/presence/PresenceRegistry.ts"
export type { Revoked, SubscribingConnection, Subscription } from "./internal/topics/Subscription.ts"
