// Describes a contract as an AsyncAPI 3 document. The document has one channel, and operations for each call, topic
// and job, for each exposed message and view of an actor, and for the protocol's own methods.
import type { Actor, Call, Contract, Job, Topic } from "#contract/index"
import { viewCodec } from "#contract"
import * as envelopes from "./internal/asyncapi/envelopes.ts"
import { type AddedSchema, addSchema, type Json, keyOf } from "./internal/asyncapi/jsonSchemas.ts"
import { type JobAction, jobMethodName } from "./internal/messages.ts"

/** An AsyncAPI 3 document, as plain JSON. An operation's `x-weft` says which member of the contract it stands for. */
export interface Document {
  /** The version of the specification. */
  readonly asyncapi: "3.0.0"
  /** The contract's name and description, and its version or the `version` option. */
  readonly info: { readonly title: string; readonly version: string; readonly description?: string | undefined }
  /** Every message is JSON. */
  readonly defaultContentType: "application/json"
  /** Present if `url` was given. */
  readonly servers?: Record<string, Json> | undefined
  /** The messages that can be exchanged. */
  readonly channels: Record<string, Json>
  /** What the server receives and sends. */
  readonly operations: Record<string, Json>
  /** The JSON Schemas that messages refer to. */
  readonly components: { readonly schemas: Json }
  /** The contract's version, which is 0 if it has none, and the `minVersion` option. */
  readonly "x-weft"?: { readonly version: number; readonly minVersion?: number | undefined }
}

/** What a document says beyond the contract. */
export interface Options {
  /** The version of your API, for readers. By default it is the contract's, or else `"0.0.0"`. */
  readonly version?: string
  /** The `minVersion` of the route that serves the contract. */
  readonly minVersion?: number | undefined
  /** Where the contract is served, such as `wss://example.com/chat`. */
  readonly url?: string
}

/** Describes a contract from the server's side. Throws if `url` is not one, or if a schema's JSON Schema fails. */
export const make = (contract: Contract.Any, options: Options = {}): Document => {
  const url = options.url === undefined ? undefined : new URL(options.url)
  const parts: Parts = { schemas: {}, messages: {}, operations: {}, replies: new Map() }
  for (const [name, call] of Object.entries(contract.calls)) addCall(parts, name, call)
  for (const topic of contract.topics) addTopic(parts, topic)
  for (const { actor, messages, views } of contract.actors) {
    for (const [name, call] of Object.entries(actor.messages)) {
      if (messages.includes(name)) addCall(parts, name, call, actor)
    }
    // A definition that the first release of weft made has no `views`.
    for (const name of views ?? []) addView(parts, actor, name)
  }
  // Nor has such a contract any `jobs`.
  for (const job of contract.jobs ?? []) addJob(parts, job)
  addProtocol(parts)
  const version = options.version ?? `${contract.version ?? "0.0.0"}`
  const document: Document = {
    asyncapi: "3.0.0",
    info: { title: contract.name, version, description: contract.description },
    defaultContentType: "application/json",
    servers: url && { main: { host: url.host, protocol: url.protocol.slice(0, -1) } },
    channels: { rpc: { address: url?.pathname ?? null, description: "JSON-RPC 2.0", messages: parts.messages } },
    operations: parts.operations,
    components: { schemas: parts.schemas },
    "x-weft": { version: contract.version ?? 0, minVersion: options.minVersion || undefined }
  }
  // The round trip through JSON drops undefined fields, and leaves no object shared with the next document.
  return JSON.parse(JSON.stringify(document)) as Document
}

/** The parts of the document that are filled in as the contract's members are added. */
interface Parts {
  readonly schemas: Json
  readonly messages: Json
  readonly operations: Record<string, Json>
  /** References to the replies that are listed already, by their kind and the shape of their value. */
  readonly replies: Map<string, Json>
}

const channel = { $ref: "#/channels/rpc" }
const byId = { location: "$message.payload#/id" }
const byParamsId = { location: "$message.payload#/params/id" }

/** Adds a message to the channel, and returns a reference to it. */
const addMessage = (parts: Parts, key: string, payload: Json, correlationId?: Json): Json => {
  parts.messages[key] = { payload, correlationId }
  return { $ref: `#/channels/rpc/messages/${key}` }
}

// Adds a reply, unless one of the same shape is listed already. AsyncAPI wants each message to match exactly one of the
// channel's definitions, but a JSON-RPC reply does not name its method. So replies of one shape share a definition,
// under the key of the first. Where different shapes overlap, only the id tells them apart.
const addReply = (parts: Parts, key: string, shape: string, payload: Json, correlationId = byId): Json => {
  if (!parts.replies.has(shape)) parts.replies.set(shape, addMessage(parts, key, payload, correlationId))
  return parts.replies.get(shape)!
}

/** Adds a reply that contains none of the contract's values, so its key alone identifies its shape. */
const addSharedReply = (parts: Parts, key: string, payload: Json): Json => addReply(parts, key, key, payload)

const addNull = (parts: Parts): Json => addSharedReply(parts, "nullResult", envelopes.result())

// Adds the results that a call can have. A null result always uses the shared definition, so the call's own excludes
// it.
const addResults = (parts: Parts, key: string, output: AddedSchema | undefined): Array<Json> => {
  if (output === undefined || output.nulls === "always") return [addNull(parts)]
  const value = output.nulls === "never" ? output.ref : { allOf: [output.ref], not: { type: "null" } }
  const own = addReply(parts, `${key}.result`, `result ${output.shape}`, envelopes.result(value))
  return output.nulls === "never" ? [own] : [own, addNull(parts)]
}

/**
 * Returns the fields of an operation in which the server receives a request and replies. Any request can be refused.
 */
const exchange = (parts: Parts, key: string, request: Json, replies: ReadonlyArray<Json>): Json => ({
  action: "receive",
  channel,
  messages: [addMessage(parts, `${key}.request`, request, byId)],
  reply: { channel, messages: [...replies, addSharedReply(parts, "refusal", envelopes.refusal())] }
})

const tagsOf = ({ name, description }: Actor.Any | Job.Any): Array<Json> => [{ name, description }]

/** Adds the operation for a call, or for a message of `actor`. */
const addCall = (parts: Parts, name: string, call: Call.Any, actor?: Actor.Any): void => {
  const key = actor ? keyOf("actor", actor.name, name) : keyOf("call", name)
  const method = actor ? `${actor.name}.${name}` : name
  const [input, output, error] = (["input", "output", "error"] as const).map((part) =>
    addSchema(parts.schemas, `${key}.${part}`, call[part])
  )
  const streams = call._tag === "StreamCall"
  const request = actor
    ? envelopes.request(method, envelopes.keyedParams(input?.ref), envelopes.actorMeta)
    : envelopes.request(method, input?.ref, streams ? envelopes.streamMeta : undefined)
  const replies = streams
    ? [addReply(parts, `${key}.item`, `item ${output?.shape}`, envelopes.item(output?.ref), byParamsId), addNull(parts)]
    : addResults(parts, key, output)
  if (error) replies.push(addReply(parts, `${key}.error`, `error ${error.shape}`, envelopes.declared(error.ref)))
  const { description, concurrent, idempotent } = call
  const kind = actor ? "message" : streams ? "stream" : "call"
  const schemas = { input: input?.ref, output: output?.ref, error: error?.ref }
  parts.operations[key] = {
    title: method,
    description,
    tags: actor && tagsOf(actor),
    ...exchange(parts, key, request, replies),
    "x-weft": { kind, actor: actor?.name, name, ...schemas, concurrent, idempotent }
  }
}

/** Adds one operation for a topic's notifications, and one for each request that a client can make about it. */
const addTopic = (parts: Parts, topic: Topic.Any): void => {
  const { name, description, history, slow } = topic
  const key = keyOf("topic", name)
  const event = addSchema(parts.schemas, `${key}.event`, topic.event)
  const presence = addSchema(parts.schemas, `${key}.presence`, topic.presence)
  const presenceInput = addSchema(parts.schemas, `${key}.presenceInput`, topic.presenceInput)
  const schemas = { event: event?.ref, presence: presence?.ref, presenceInput: presenceInput?.ref }
  const { notifications, methods } = envelopes.topicMessages(name, schemas)
  parts.operations[key] = {
    title: name,
    description,
    action: "send",
    channel,
    messages: Object.entries(notifications).map(([kind, payload]) => addMessage(parts, `${key}.${kind}`, payload)),
    "x-weft": { kind: "topic", name, ...schemas, history, slow }
  }
  const own = (verb: string, shape: string | undefined, value: Json): Json =>
    addReply(parts, `${key}.${verb}.result`, `${verb} ${shape}`, envelopes.result(value))
  const results: Record<string, Array<Json> | undefined> = {
    subscribe: [
      addSharedReply(parts, "subscribedAlone", envelopes.result(envelopes.subscribedEmpty)),
      ...(presence ? [own("subscribe", presence.shape, envelopes.subscribedWith(presence.ref))] : [])
    ],
    history: [
      addSharedReply(parts, "emptyHistory", envelopes.result(envelopes.emptyHistory)),
      ...(event ? [own("history", event.shape, envelopes.historyOf(event.ref))] : [])
    ]
  }
  for (const [verb, params] of Object.entries(methods)) {
    const request = envelopes.request(`rpc.${verb}`, params)
    parts.operations[`${key}.${verb}`] = {
      title: `rpc.${verb} (${name})`,
      ...exchange(parts, `${key}.${verb}`, request, results[verb] ?? [addNull(parts)])
    }
  }
}

/** Adds one operation for a view's notifications, one to watch it and one to stop. */
const addView = (parts: Parts, actor: Actor.Any, name: string): void => {
  const key = keyOf("view", actor.name, name)
  const title = `${actor.name}.${name}`
  const value = addSchema(parts.schemas, `${key}.value`, viewCodec(actor, name))
  const { notifications, methods } = envelopes.viewMessages(actor.name, name, value?.ref)
  parts.operations[key] = {
    title,
    tags: tagsOf(actor),
    action: "send",
    channel,
    messages: Object.entries(notifications).map(([kind, payload]) => addMessage(parts, `${key}.${kind}`, payload)),
    "x-weft": { kind: "view", actor: actor.name, name, value: value?.ref }
  }
  const watched = [
    addReply(
      parts,
      `${key}.watch.result`,
      `watch ${value?.shape}`,
      envelopes.result(envelopes.watchedWith(value?.ref))
    ),
    addSharedReply(parts, "watchedUnchanged", envelopes.result(envelopes.watchedUnchanged))
  ]
  for (const [verb, params] of Object.entries(methods)) {
    const request = envelopes.request(`rpc.${verb}`, params)
    parts.operations[`${key}.${verb}`] = {
      title: `rpc.${verb} (${title})`,
      ...exchange(parts, `${key}.${verb}`, request, verb === "watch" ? watched : [addNull(parts)])
    }
  }
}

/** Adds an operation for each of a job's three methods. That of `start` stands for the job. */
const addJob = (parts: Parts, job: Job.Any): void => {
  const { name, description } = job
  const key = keyOf("job", name)
  const [input, item, result, error] = (["input", "item", "result", "error"] as const).map((part) =>
    addSchema(parts.schemas, `${key}.${part}`, job[part])
  )
  const add = (action: JobAction, params: Json, items: Array<Json>, meta?: Json): Json => {
    const title = jobMethodName(name, action)
    const request = envelopes.request(title, params, meta)
    const operation = exchange(parts, `${key}.${action}`, request, [...items, addNull(parts)])
    return (parts.operations[`${key}.${action}`] = { title, tags: tagsOf(job), ...operation })
  }
  const addUpdate = (kind: string, shape: string, value: Json): Json =>
    addReply(parts, `${key}.${kind}`, `job ${kind} ${shape}`, envelopes.item(value), byParamsId)
  const updates = [
    addReply(parts, "jobFound", "jobFound", envelopes.item(envelopes.jobFound), byParamsId),
    ...(item ? [addUpdate("item", item.shape, envelopes.jobItem(item.ref))] : []),
    addUpdate("done", `${result?.shape}`, envelopes.jobDone(result?.ref)),
    ...(error ? [addUpdate("failed", error.shape, envelopes.jobFailed(error.ref))] : []),
    addReply(parts, "jobStopped", "jobStopped", envelopes.item(envelopes.jobStopped), byParamsId)
  ]
  const schemas = { input: input?.ref, item: item?.ref, result: result?.ref, error: error?.ref }
  const start = add("start", envelopes.keyedParams(input?.ref), [])
  Object.assign(start, { description, "x-weft": { kind: "job", name, ...schemas } })
  add("follow", envelopes.followParams, updates, envelopes.streamMeta)
  add("cancel", envelopes.keyedParams(undefined), [])
}

/** Adds the protocol's own methods and notifications, and batches, which every contract has. */
const addProtocol = (parts: Parts): void => {
  for (const [name, { description, request, result }] of Object.entries(envelopes.protocolMethods)) {
    const key = `rpc.${name}`
    const reply = result ? addSharedReply(parts, `${key}.result`, envelopes.result(result)) : addNull(parts)
    parts.operations[key] = { title: key, description, ...exchange(parts, key, request, [reply]) }
  }
  for (const [name, { description, payload }] of Object.entries(envelopes.protocolNotifications)) {
    const key = `rpc.${name}`
    const messages = [addMessage(parts, `${key}.notification`, payload)]
    parts.operations[key] = { title: key, description, action: "send", channel, messages }
  }
  const answers = addMessage(parts, "batch.answer", envelopes.batchAnswer)
  const refusal = addSharedReply(parts, "refusal", envelopes.refusal())
  parts.operations.batch = {
    title: "Batch",
    description: "Several requests in one array, which get one array of answers.",
    action: "receive",
    channel,
    messages: [addMessage(parts, "batch.request", envelopes.batchRequest)],
    reply: { channel, messages: [answers, refusal] }
  }
}
