// The JSON Schemas of JSON-RPC messages, for the AsyncAPI document: the envelopes around a contract's values, and the
// protocol's own messages.
import type { Json } from "./jsonSchemas.ts"
import { eachWireLimit, ErrorCode } from "../messages.ts"

const object = (required: Json, optional: Json = {}): Json => ({
  type: "object",
  properties: { ...required, ...optional },
  required: Object.keys(required)
})

const list = (items: Json): Json => ({ type: "array", items })
const nonEmptyList = (items: Json): Json => ({ ...list(items), minItems: 1 })
const emptyList = { type: "array", maxItems: 0 }
const jsonrpc = { const: "2.0" }
const id = { type: ["string", "number", "null"] }
const text = { type: "string" }
const flag = { type: "boolean" }
const count = { type: "integer", minimum: 0 }
const numberOrNull = { type: ["number", "null"] }
const position = { epoch: text, offset: count }

/** A message that names a method. Without an `id` among its `optional` fields, it is a notification. */
const message = (method: string, params?: Json, optional?: Json): Json =>
  object({ jsonrpc, method: { const: method }, ...(params && { params }) }, optional)

/** A request. Omit `params` if the method takes none. `meta` lists the fields that it reads besides `traceparent`. */
export const request = (method: string, params?: Json, meta?: Json): Json =>
  message(method, params, { id, meta: object({}, { traceparent: text, ...meta }) })

export const streamMeta: Json = { credit: count }

export const actorMeta: Json = { once: { ...text, minLength: 1, maxLength: 256 } }

export const result = (value: Json = { type: "null" }): Json => object({ jsonrpc, id, result: value })

export const item = (value: Json = { type: "null" }): Json => message("rpc.item", object({ id, value }))

/** An error reply with an error that the call declares. */
export const declared = (data: Json): Json =>
  object({ jsonrpc, id, error: object({ code: { const: ErrorCode.Declared }, message: text, data }) })

const otherError = object({ code: { type: "integer", maximum: -1 }, message: text }, { data: {} })

/** An error reply with any other error. */
export const refusal = (): Json => object({ jsonrpc, id, error: otherError })

/** The params of a request to an actor or a job. */
export const keyedParams = (input: Json | undefined): Json => object({ key: text, ...(input && { input }) })

export const batchRequest = nonEmptyList(object({ jsonrpc, method: text }))

export const batchAnswer = nonEmptyList({ ...object({ jsonrpc, id }), not: { required: ["method"] } })

const helloParams = object(
  {},
  { token: { type: ["string", "null"] }, limits: flag, waitForCalls: flag, version: count, lease: flag, post: text }
)

const limits = object(eachWireLimit(() => numberOrNull))

/** The methods that every contract has, by what follows `rpc.` in their names. One without `result` returns null. */
export const protocolMethods: Record<
  string,
  { readonly description: string; readonly request: Json; readonly result?: Json }
> = {
  hello: {
    description: "Signs in or renews a token, and starts rpc.beat.",
    request: message("rpc.hello", undefined, { id, params: helloParams }),
    result: object(
      { connection: text, beatMillis: numberOrNull, expiresInMillis: numberOrNull },
      { limits, leaseMillis: numberOrNull }
    )
  },
  cancel: {
    description: "Ends the request with this id.",
    request: request("rpc.cancel", object({ id }, { ref: text }))
  },
  credit: {
    description: "Lets the stream call with this id send more items.",
    request: request("rpc.credit", object({ id, items: count }))
  },
  discover: {
    description: "Gives this document, if the route allows it.",
    request: request("rpc.discover"),
    result: object({ asyncapi: text, info: { type: "object" } })
  }
}

/** The notifications that any server may send, by what follows `rpc.` in their names. */
export const protocolNotifications: Record<string, { readonly description: string; readonly payload: Json }> = {
  beat: { description: "Shows that a quiet connection is alive.", payload: message("rpc.beat") },
  close: {
    description: "The last message on a byte stream, which has no close frame.",
    payload: message("rpc.close", object({ code: count, reason: text }, { status: count }))
  }
}

const member = (value: Json): Json => object({ id: text, value }, { userId: text })

/** The result of a subscribe that lists no members. It is the same for every topic. */
export const subscribedEmpty = object({ ...position, resumed: flag }, { members: emptyList })

/** The result of a subscribe that lists at least one member. */
export const subscribedWith = (presence: Json): Json =>
  object({ ...position, resumed: flag, members: nonEmptyList(member(presence)) })

/** The result of a history request that found nothing. It is the same for every topic. */
export const emptyHistory = object({ epoch: text, events: emptyList })

/** The result of a history request that found at least one event. */
export const historyOf = (event: Json): Json =>
  object({ epoch: text, events: nonEmptyList(object({ offset: count, value: event })) })

/** References to the schemas that a topic has. */
type TopicSchemas = Readonly<Record<"event" | "presence" | "presenceInput", Json | undefined>>

/** Returns the notifications that a topic's subscribers receive, and the params of each request about the topic. */
export const topicMessages = (name: string, { event, presence, presenceInput = presence }: TopicSchemas) => {
  const address = { topic: { const: name }, key: text }
  const members = presence && list(member(presence))
  return {
    notifications: {
      ...(event && { event: message("rpc.event", object({ ...address, offset: count, value: event })) }),
      gap: message("rpc.gap", object({ ...address, ...position, reason: text })),
      revoked: message("rpc.revoked", object({ ...address, reason: text })),
      ...(members && {
        presence: message("rpc.presence", object({ ...address, joins: members, leaves: list(text) }, { reset: flag }))
      })
    },
    methods: {
      subscribe: object(address, { after: object(position), last: count }),
      history: object(address, { last: count, before: count }),
      unsubscribe: object(address),
      ...(presenceInput && { track: object({ ...address, value: presenceInput }) }),
      untrack: object(address)
    }
  }
}

const revision = { epoch: text, revision: count }

/** The result of a watch whose client has the value already. It is the same for every view. */
export const watchedUnchanged = { ...object(revision, { tag: text }), not: { required: ["value"] } }

/** The result of a watch that holds the value. */
export const watchedWith = (value: Json | undefined): Json => object({ ...revision, value }, { tag: text })

/** The operations of RFC 6902 that weft sends. */
const patchOperation = object(
  { op: { enum: ["add", "remove", "replace", "move"] }, path: text },
  { from: text, value: {} }
)

/** Returns the notifications that a view's watchers receive, and the params of each request about the view. */
export const viewMessages = (actor: string, view: string, value: Json | undefined) => {
  const address = { actor: { const: actor }, key: text, view: { const: view } }
  return {
    notifications: {
      patch: message(
        "rpc.patch",
        object({ ...address, base: count, revision: count, ops: list(patchOperation) }, { tag: text })
      ),
      wholePatch: message("rpc.patch", object({ ...address, ...revision, value }, { tag: text })),
      mark: message("rpc.mark", object({ ...address, ...revision, tag: text })),
      revoked: message("rpc.revoked", object({ ...address, reason: text }, { error: otherError }))
    },
    methods: {
      watch: object(address, { after: object({}, { tag: text }), mode: { enum: ["tags", "marks"] } }),
      unwatch: object(address)
    }
  }
}

export const followParams = object({ key: text }, { after: count, confirm: { type: "boolean" } })

/** The first item of a follow with `confirm`. */
export const jobFound = object({ found: { const: true } })

export const jobItem = (value: Json): Json => object({ offset: { ...count, minimum: 1 }, item: value })

const jobEnd = (status: string, fields?: Json): Json =>
  object({ end: object({ status: { const: status }, ...fields }) })

export const jobDone = (value: Json = { type: "null" }): Json => jobEnd("done", { result: value })

/** The end of a job that failed with an error that it declares. */
export const jobFailed = (error: Json): Json => jobEnd("failed", { error })

/** Every other end. These are the same for every job. */
export const jobStopped = { anyOf: [jobEnd("failed", { ref: text }), jobEnd("cancelled"), jobEnd("interrupted")] }
