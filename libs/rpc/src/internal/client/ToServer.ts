// Writes the requests and notifications that a client sends.
import type { Position } from "#contract/index"
import { jobMethodName, MethodName, type ViewAddress } from "../messages.ts"

/** A request without its id. The id is added on sending, because a request gets a new one each time it is sent. */
export interface Body {
  /** The members that follow `jsonrpc` and `id`, as JSON text. */
  readonly text: string
  /** The most that the whole request can take in UTF-8, for checking it against the server's limits. */
  readonly bytes: number
}

/** The size of `{"jsonrpc":"2.0","id":…,}` with the longest id. */
const ENVELOPE_BYTES = 40

/** Any request. */
export const body = (method: string, params: unknown, meta?: object | ""): Body => {
  const metaText = meta ? `,"meta":${JSON.stringify(meta)}` : ""
  const text = `"method":${JSON.stringify(method)},"params":${JSON.stringify(params)}${metaText}`
  return { text, bytes: ENVELOPE_BYTES + (/[^ -~]/.test(text) ? new TextEncoder().encode(text).length : text.length) }
}

/** The complete text of a request. */
export const request = (id: number, { text }: Body): string => `{"jsonrpc":"2.0","id":${id},${text}}`

/** Signs in or renews the token, and asks for the connection's limits. `waitForCalls` is sent only when false. */
export const hello = (token: string | undefined, waitForCalls: boolean, version: number | undefined): Body =>
  body(MethodName.hello, { token, limits: true, waitForCalls: waitForCalls && undefined, version })

/** A call that has one reply. */
export const call = (name: string, input: unknown, traceparent?: string): Body =>
  body(name, input, traceparent && { traceparent })

/** A stream call. `credit` is the number of items that the server may send before it must wait for more credit. */
export const stream = (name: string, input: unknown, credit: number, traceparent?: string): Body =>
  body(name, input, { credit, traceparent })

/** A message to an actor. The server runs a message at most once for each `once` id. */
export const ask = (actor: string, name: string, key: string, input: unknown, once?: string, traceparent?: string) =>
  body(`${actor}.${name}`, { key, input }, { once, traceparent })

/** Asks for the events that the server still holds for a key, or for the newest `last` below the offset `before`. */
export const history = (topic: string, key: string, last?: number, before?: number, traceparent?: string): Body =>
  body(MethodName.history, { topic, key, last, before }, traceparent && { traceparent })

/** `after` may be a whole event, so only its position is copied. */
export const subscribe = (topic: string, key: string, after?: Position, last?: number): Body =>
  body(MethodName.subscribe, { topic, key, after: after && { epoch: after.epoch, offset: after.offset }, last })

/** Ends a subscription, and with it the connection's presence on the key. */
export const unsubscribe = (topic: string, key: string): Body => body(MethodName.unsubscribe, { topic, key })

/** Sets the connection's presence value on a key. */
export const track = (topic: string, key: string, value: unknown): Body => body(MethodName.track, { topic, key, value })

/** Ends the connection's presence on a key, and keeps the subscription. */
export const untrack = (topic: string, key: string): Body => body(MethodName.untrack, { topic, key })

/** Watches a view. If `tag` is still that of the view's value, the server leaves the value out of its result. */
export const watch = (address: ViewAddress, tag: string | undefined): Body =>
  body(MethodName.watch, { ...address, after: tag === undefined ? undefined : { tag } })

/** Ends a watch. */
export const unwatch = (address: ViewAddress): Body => body(MethodName.unwatch, address)

/** Starts or cancels a job. */
export const changeJob = (
  job: string,
  action: "start" | "cancel",
  params: { key: string; input?: unknown },
  traceparent?: string
): Body => call(jobMethodName(job, action), params, traceparent)

/** What a request to follow a job says. */
export interface JobFollow {
  readonly job: { readonly name: string }
  readonly key: string
  after: number
  readonly credit: number
  /** Asks for a first item, `{"found":true}`, so that the client learns of a job that has no items yet. */
  readonly confirm?: true
  readonly traceparent?: string | undefined
}

/** Follows a job, as a stream call. */
export const followJob = ({ job, key, after, confirm, credit, traceparent }: JobFollow): Body =>
  stream(jobMethodName(job.name, "follow"), { key, after, confirm }, credit, traceparent)

const notification = (method: string, params: object): string => JSON.stringify({ jsonrpc: "2.0", method, params })

/** The complete text of a notification that cancels the request with this id. The server logs `ref`. */
export const cancel = (id: number, ref?: string): string => notification(MethodName.cancel, { id, ref })

/** The complete text of a notification that lets the stream call with this id send more items. */
export const credit = (id: number, items: number): string => notification(MethodName.credit, { id, items })

/** The id under which the server replies to `probe`. */
export const PROBE_ID = "probe"

/**
 * The complete text of a request whose only purpose is to get a reply. It cancels request 0, which never exists,
 * because the server replies to a cancel as soon as it reads it.
 */
export const probe = `{"jsonrpc":"2.0","id":"${PROBE_ID}","method":"${MethodName.cancel}","params":{"id":0}}`
