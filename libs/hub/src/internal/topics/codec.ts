// Converts between a topic's values and the JSON text that the broker stores, using the topic's schemas.
import * as Result from "effect/Result"
import type { Event, Member, Presence, Topic, Undecodable } from "weft"
import { type MemberEntry, oversizeEventBytes } from "#rpc"
import type { Stored } from "../../Broker.ts"
import { EventTooLarge, InvalidEvent } from "../../errors.ts"

/** Returns an event as JSON text, or an error if the schema refuses it or its message would be above `maxBytes`. */
export const encodeEvent = (
  topic: Topic.Any,
  key: string,
  value: unknown,
  maxBytes: number
): string | InvalidEvent | EventTooLarge => {
  const encoded = topic.event.encode(value)
  if (Result.isFailure(encoded)) return new InvalidEvent({ topic: topic.name, issues: encoded.failure })
  const json = JSON.stringify(encoded.success) ?? "null"
  const size = oversizeEventBytes(topic.name, key, json, maxBytes)
  return size === undefined ? json : new EventTooLarge({ topic: topic.name, size, limit: maxBytes })
}

/** An event that the schema refuses, perhaps because another version of the application wrote it, is `Undecodable`. */
export const decodeEvent = <A>(topic: Topic.Topic<string, A, unknown>, stored: Stored): Event<A> | Undecodable => {
  const { epoch, offset } = stored
  const json: unknown = JSON.parse(stored.json)
  const decoded = topic.event.decode(json)
  return Result.isSuccess(decoded)
    ? { _tag: "Event", epoch, offset, value: decoded.success }
    : { _tag: "Undecodable", epoch, offset, json, issues: decoded.failure }
}

/**
 * Decodes each member's value, and lists the ids of those that the schema refuses. Throws if the topic has no presence.
 */
export const decodeMembers = <P>(
  topic: Topic.Topic<string, unknown, P>,
  entries: Iterable<MemberEntry>
): Presence<P> => {
  if (topic.presence === undefined) {
    throw new TypeError(`The topic "${topic.name}" has no members. Give Topic.make a presence schema.`)
  }
  const members: Array<Member<P>> = []
  const undecodable: Array<string> = []
  for (const { id, userId, json } of entries) {
    const decoded = topic.presence.decode(JSON.parse(json))
    if (Result.isSuccess(decoded)) members.push({ id, ...(userId !== undefined && { userId }), value: decoded.success })
    else undecodable.push(id)
  }
  return { _tag: "Presence", members, undecodable }
}
