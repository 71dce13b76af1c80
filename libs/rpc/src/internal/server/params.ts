// The `params` and `meta` of the protocol's own methods and of actor messages: their types, and how each is checked.
// Those that arrive at a high rate are checked by hand and in place, and the caller then reads them as they are.
import * as Schema from "effect/Schema"
import { type Codec, SchemaCodec } from "#contract"
import { MethodName, type RequestId } from "../messages.ts"
import { invalidParam, invalidRequest } from "./errors.ts"
import type { ErrorReply } from "./replies.ts"
import { isRequestId, member, type RequestError } from "./requests.ts"

// rpc.hello

export interface HelloParams {
  readonly token?: string | null
  readonly waitForCalls?: boolean | null
  /** True asks for the connection's limits. Any other value is ignored. */
  readonly limits?: unknown
  /** True asks the server to end this event stream after a while. Any other value is ignored. */
  readonly lease?: unknown
}

const badToken = invalidParam("token", "Expected a string")
const badWaitForCalls = invalidParam("waitForCalls", "Expected a boolean")

export const checkHello = (params: object): RequestError => {
  if (typeof (member(params, "token") ?? "") !== "string") return badToken
  return typeof (member(params, "waitForCalls") ?? true) === "boolean" ? undefined : badWaitForCalls
}

/** Returns the `version` param of a hello, which is that of the client's contract. Any other value is ignored. */
export const versionOf = (params: object): number | undefined => {
  const version = member(params, "version")
  return isCount(version) ? version : undefined
}

const MAX_POST_ID_LENGTH = 64

/** Returns the `post` param of a hello, which identifies the POST that it leads. Any other value is ignored. */
export const postIdOf = (request: unknown): string | undefined => {
  const id = member(request, "method") === MethodName.hello && member(member(request, "params"), "post")
  return typeof id === "string" && id.length <= MAX_POST_ID_LENGTH ? id : undefined
}

// rpc.cancel, rpc.credit and stream calls

/** The params of `rpc.credit`. `rpc.cancel` has the same `id`, and no `items`. */
export interface CreditParams {
  readonly id: RequestId
  readonly items: number
}

const badTarget = invalidParam("id", "Expected the id of a request")
const badItems = invalidParam("items", "Expected a whole number from 0 up")
const badCredit = invalidRequest("meta.credit must be a whole number from 0 up.")

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0

export const checkCancel = (params: object): RequestError => (isRequestId(member(params, "id")) ? undefined : badTarget)

/** Returns the ref that a client sends with a cancel when it has timed out. One that is unfit for a log is ignored. */
export const cancelRef = (params: object): string | undefined => {
  const ref = member(params, "ref")
  return typeof ref === "string" && /^[\w-]{8,32}$/.test(ref) ? ref : undefined
}

export const checkCredit = (params: object): RequestError =>
  checkCancel(params) ?? (isCount(member(params, "items")) ? undefined : badItems)

/** Returns how many items a stream call may send before it needs `rpc.credit`. Without `meta.credit`, any number. */
export const initialCredit = (meta: unknown): number | ErrorReply => {
  const credit = member(meta, "credit") ?? Number.MAX_SAFE_INTEGER
  return isCount(credit) ? credit : badCredit
}

// Actor messages

const MAX_ONCE_LENGTH = 256

const badKey = invalidParam("key", "Expected a string")
const badInput = invalidParam("input", "Expected an object")
const badOnce = invalidRequest(`meta.once must be a string of 1 to ${MAX_ONCE_LENGTH} characters.`)

/**
 * Checks that the params are `{ key, input? }`. `once` is the request's `meta.once`. `checkKey` applies the route's own
 * limit on keys.
 */
export const checkActorMessage = (params: object, once: unknown, checkKey: (key: string) => RequestError) => {
  const key = member(params, "key")
  const keyError = typeof key === "string" ? checkKey(key) : badKey
  if (keyError !== undefined) return keyError
  if (once !== undefined && (typeof once !== "string" || once === "" || once.length > MAX_ONCE_LENGTH)) return badOnce
  return typeof (member(params, "input") ?? {}) === "object" ? undefined : badInput
}

// Topic requests

/** The params that every topic request has. */
export interface KeyParams {
  readonly topic: string
  readonly key: string
}

export const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(0))
const last = Schema.optionalKey(Count)
const after = Schema.optionalKey(Schema.Struct({ epoch: Schema.String, offset: Count }))

const topicParams = <Fields extends Schema.Struct.Fields>(fields: Fields) => {
  const schema = Schema.Struct({ topic: Schema.String, key: Schema.String, ...fields })
  return new SchemaCodec(schema as never, "params") as Codec<KeyParams & Schema.Struct.Type<Fields>>
}

export const keyParams = topicParams({})
export const trackParams = topicParams({ value: Schema.Unknown })
export const historyParams = topicParams({ last, before: Schema.optionalKey(Count) })
export const subscribeParams = topicParams({ last, after })
