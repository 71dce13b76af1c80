// The JSON-RPC text of topics: the notifications that a subscriber gets, and the results of rpc.subscribe and
// rpc.history. Values arrive as JSON text, so messages are built by joining strings and nothing is parsed again.
import type { Position } from "#contract/index"
import { MethodName } from "../messages.ts"
import type { KeyParams } from "../server/params.ts"
import type { MemberEntry, PresenceChange, PresenceState, StoredEvent, SubscriptionStart } from "./TopicSink.ts"

/** The size of a text in UTF-8. Node's `Buffer` counts without copying, but browsers do not have it. */
export const utf8Bytes = (text: string): number =>
  (globalThis as { Buffer?: { byteLength(text: string): number } }).Buffer?.byteLength(text) ??
  new TextEncoder().encode(text).length

/** The start of a notification about one key, up to the params that follow `topic` and `key`. */
const prefixOf = (method: string, { topic, key }: KeyParams): string =>
  `{"jsonrpc":"2.0","method":"${method}","params":{"topic":${JSON.stringify(topic)},"key":${JSON.stringify(key)},`

/** The start of every `rpc.event` on a key. */
export const eventPrefix = (at: KeyParams): string => prefixOf(MethodName.event, at)

export const encodeEvent = (prefix: string, offset: number, json: string): string =>
  `${prefix}"offset":${offset},"value":${json}}}`

export const encodeGap = (at: KeyParams, { epoch, offset }: Position, reason: string): string =>
  `${prefixOf(MethodName.gap, at)}"epoch":${JSON.stringify(epoch)},"offset":${offset},"reason":"${reason}"}}`

export const encodeRevoked = (at: KeyParams, reason: string): string =>
  `${prefixOf(MethodName.revoked, at)}"reason":${JSON.stringify(reason)}}}`

const encodeMember = ({ id, userId, json }: MemberEntry): string => {
  const user = userId === undefined ? "" : `"userId":${JSON.stringify(userId)},`
  return `{"id":${JSON.stringify(id)},${user}"value":${json}}`
}

const encodeMembers = (members: Iterable<MemberEntry>): string => `[${Array.from(members, encodeMember).join(",")}]`

const membersOf = (state: PresenceState): string => (state.json ??= encodeMembers(state.members.values()))

export const encodePresenceChange = (at: KeyParams, { joins, leaves }: PresenceChange): string =>
  `${prefixOf(MethodName.presence, at)}"joins":${encodeMembers(joins)},"leaves":${JSON.stringify(leaves)}}}`

export const encodePresenceState = (at: KeyParams, state: PresenceState): string =>
  `${prefixOf(MethodName.presence, at)}"joins":${membersOf(state)},"leaves":[],"reset":true}}`

/** The result of `rpc.subscribe`, as JSON text. */
export const encodeSubscribeResult = ({ epoch, offset, resumed, presence }: SubscriptionStart): string => {
  const members = presence === undefined ? "" : `,"members":${membersOf(presence)}`
  return `{"epoch":${JSON.stringify(epoch)},"offset":${offset},"resumed":${resumed}${members}}`
}

const eventBytes = (prefix: string, offset: number, json: string): number =>
  utf8Bytes(encodeEvent(prefix, offset, "")) + utf8Bytes(json)

/**
 * Returns the size of an event's `rpc.event` message if that is above `maxBytes`, and otherwise undefined. It assumes
 * the longest offset, because an event is checked before it has one.
 */
export const oversizeEventBytes = (topic: string, key: string, json: string, maxBytes: number): number | undefined => {
  // Most events are too short to need counting: a character takes at most three bytes, or six when it is escaped.
  if (128 + 6 * (topic.length + key.length) + 3 * json.length <= maxBytes) return undefined
  const bytes = eventBytes(eventPrefix({ topic, key }), Number.MAX_SAFE_INTEGER, json)
  return bytes > maxBytes ? bytes : undefined
}

/** A history reaches an event that is too large to send. `newer` counts the events after it. */
export interface OversizeEvent {
  readonly offset: number
  readonly newer: number
}

/**
 * The result of `rpc.history`, as JSON text: the newest events that fit in `maxResultBytes`. A result cannot hold a
 * gap. So this returns an `OversizeEvent` instead if it reaches an event that would not fit even alone, or that a
 * subscriber would not get because its `rpc.event` is above `maxMessageBytes`.
 */
export const encodeHistoryResult = (
  at: KeyParams,
  { epoch, events }: { readonly epoch: string; readonly events: ReadonlyArray<StoredEvent> },
  maxResultBytes: number,
  maxMessageBytes: number
): string | OversizeEvent => {
  const start = `{"epoch":${JSON.stringify(epoch)},"events":[`
  const prefix = eventPrefix(at)
  const room = maxResultBytes - utf8Bytes(start) - 1
  const entries: Array<string> = []
  let bytes = 0
  for (const { offset, json } of events.toReversed()) {
    const entry = `{"offset":${offset},"value":${json}}`
    const entryBytes = utf8Bytes(entry) + 1
    const mayBeOversize = 3 * prefix.length + entryBytes > maxMessageBytes
    if (entryBytes > room || (mayBeOversize && eventBytes(prefix, offset, json) > maxMessageBytes)) {
      return { offset, newer: entries.length }
    }
    bytes += entryBytes
    if (bytes > room) break
    entries.push(entry)
  }
  return `${start}${entries.reverse().join(",")}]}`
}
