// The public definitions. The `weft` entry point, in libs/rpc, exports all of them.

/** Describes a type of actor and its messages. `Actors` in weft/actors runs it. */
export * as Actor from "./Actor.ts"
export * from "./OutcomeUnknown.ts"
/** Describes a request and its answer. */
export * as Call from "./Call.ts"
/** Gathers calls, topics and actors, for server and client to share. */
export * as Contract from "./Contract.ts"
/** Describes long work whose output can be followed. `Jobs` in weft/jobs runs it. */
export * as Job from "./Job.ts"
/** Describes a family of event streams, one for each key. */
export * as Topic from "./Topic.ts"
export { peopleOf, type Person } from "./people.ts"
export type { CodecPair } from "./internal/codecs/foreign.ts"
export type { Issue } from "./internal/codecs/issues.ts"
export type {
  Delivery,
  Event,
  Gap,
  History,
  HistoryOptions,
  Member,
  Position,
  Presence,
  Subscribed,
  Undecodable
} from "./Delivery.ts"
