// The ways in which the hub refers to one key of one topic.
import type { Actor, Job, Topic } from "weft"
import type { Address, Log } from "../Broker.ts"

/** One string for a topic and a key, for use in maps. It is unambiguous, because a topic's name holds no dot. */
export const nameOf = ({ topic, key }: Address): string => `${topic}.${key}`

/** The broker's log for a key of a topic. */
export const logOf = (topic: Topic.Any, key: string): Log => ({ topic: topic.name, key, history: topic.history })

/** The address under which an actor's watches are revoked. No topic may be called `rpc`, so it is never a topic's. */
export const watchAddress = (actor: string, key: string): Address => ({ topic: "rpc", key: `watch.${actor}.${key}` })

/** The address under which a job's follows are revoked. */
export const followAddress = (job: string, key: string): Address => ({ topic: "rpc", key: `follow.${job}.${key}` })

/** The address under which `Hub.revoke` finds what is open on a key. */
export const revokeAddress = ({ _tag, name }: Topic.Any | Actor.Any | Job.Any, key: string): Address =>
  _tag === "Actor" ? watchAddress(name, key) : _tag === "Job" ? followAddress(name, key) : { topic: name, key }
