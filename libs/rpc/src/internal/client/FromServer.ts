// Reads the messages that a client receives, trusting none of them. Each one becomes a call to a typed listener method
// instead of a message object, so that reading allocates no more than the parsed JSON.
import type { Gap, Position } from "#contract/index"
import { MethodName, parseJson, type ViewAddress } from "../messages.ts"
import type { Json, Operation } from "../patch/index.ts"
import { type Failure, readFailure, readText } from "./Failure.ts"
import * as shapes from "./shapes.ts"

export { history, subscribed, welcome } from "./shapes.ts"

/** Receives the messages of one connection. Ids are passed on unchecked, since the listener only looks them up. */
export interface Listener {
  /** The reply to a request. It succeeded if `failure` is undefined. */
  onReply(id: unknown, result: unknown, failure: Failure | undefined): void
  /** One item of a stream call. */
  onItem(id: unknown, value: unknown): void
  /** Returns the listener for a topic's key, or undefined if notifications about that key are to be ignored. */
  topicListener(topic: string, key: string): TopicListener | undefined
  /** A notification about neither a stream call nor a topic. `readViewNotification` reads those about views. */
  onNotification(method: string, params: JsonObject): void
}

/** A change to a key's members. With `reset`, the members that join replace all earlier ones. */
export type PresenceChange = shapes.TypeOf<typeof shapes.presence>

/** Receives the notifications about one key of a topic. Event and presence values are still encoded. */
export interface TopicListener {
  onEvent(offset: number, value: unknown): void
  /** Events were lost, and they continue after `position`. */
  onGap(position: Position, reason: Gap["reason"]): void
  onPresence(change: PresenceChange): void
  /** The server has ended the subscription. */
  onRevoked(reason: string): void
}

/** The result of a watch, or a patch. It has either `base` and `ops`, or `epoch`. */
export interface ViewUpdate {
  readonly revision: number
  /** The revision that `ops` apply to. */
  readonly base?: unknown
  /** Unchecked, because `applyPatch` throws on anything that is not an operation. */
  readonly ops?: ReadonlyArray<Operation>
  readonly epoch?: string
  /** The whole value. A result has none if the client has sent the value's tag. */
  readonly value?: Json | undefined
  /** A result has it, and so do the patches of a watch that has asked for tags. */
  readonly tag?: string | undefined
}

/** Receives the notifications about one view. */
export interface ViewListener {
  /** `patch` is undefined if it could not be read. No later one may follow to show the loss, so it is not skipped. */
  onPatch(patch: ViewUpdate | undefined): void
  /** The server has ended the watch: because of `failure` if there is one, and otherwise by revoking it. */
  onRevoked(reason: string, failure: Failure | undefined): void
}

type JsonObject = Record<string, unknown>

/**
 * Parses one message and passes it to the listener. A message that cannot be read is skipped. That hides nothing: a
 * call that loses its reply times out, and a lost event shows as a jump in the offsets.
 */
export const read = (data: unknown, listener: Listener): void => {
  const message = parseJson(data as string) as JsonObject | null | undefined
  if (message === undefined || message === null) return
  const { id, method, params, result, error } = message
  if (typeof method === "string") {
    if (typeof params === "object" && params !== null) readNotification(method, params as JsonObject, listener)
  } else if (error !== undefined && error !== null) listener.onReply(id, result, readFailure(error as JsonObject))
  else if (result !== undefined) listener.onReply(id, result, undefined)
}

const readNotification = (method: string, params: JsonObject, listener: Listener): void => {
  if (method === MethodName.item) return listener.onItem(params.id, params.value)
  const { topic, key } = params
  if (topic === undefined) return listener.onNotification(method, params)
  const target = typeof topic === "string" && typeof key === "string" ? listener.topicListener(topic, key) : undefined
  if (target === undefined) return
  if (method === MethodName.event) {
    if (Number.isSafeInteger(params.offset)) target.onEvent(params.offset as number, params.value)
  } else if (method === MethodName.gap) {
    const gap = shapes.gap.decode(params)
    if (gap._tag === "Failure") return
    const { epoch, offset, reason } = gap.success
    target.onGap({ epoch, offset }, reason === "slow" || reason === "reset" ? reason : "expired")
  } else if (method === MethodName.presence) {
    const change = shapes.presence.decode(params)
    if (change._tag === "Success") target.onPresence(change.success)
  } else if (method === MethodName.revoked) target.onRevoked(readText(params.reason))
}

/** Passes a notification about a view to the listener that `find` returns, if any. It skips any other notification. */
export const readViewNotification = (
  method: string,
  params: JsonObject,
  find: (address: ViewAddress) => ViewListener | undefined
): void => {
  const { actor, key, view, error } = params
  if (typeof actor !== "string" || typeof key !== "string" || typeof view !== "string") return
  const target = find({ actor, key, view })
  if (method === MethodName.patch) target?.onPatch(readPatch(params))
  else if (method === MethodName.revoked) {
    target?.onRevoked(readText(params.reason), error ? readFailure(error as JsonObject) : undefined)
  }
}

const readPatch = (params: JsonObject): ViewUpdate | undefined => {
  const { base, revision, ops } = params
  const tag = typeof params.tag === "string" ? params.tag : undefined
  if (Array.isArray(ops) && typeof revision === "number") return { base, revision, ops, tag }
  return params.value === undefined && tag === undefined ? undefined : readWatched(params)
}

/** Reads the result of `rpc.watch`. Returns undefined if it has the wrong shape. */
export const readWatched = (result: unknown): ViewUpdate | undefined => {
  const { epoch, revision, tag, value } = (result ?? {}) as JsonObject
  if (typeof epoch !== "string" || typeof revision !== "number") return undefined
  return { epoch, revision, value: value as Json | undefined, tag: typeof tag === "string" ? tag : undefined }
}
