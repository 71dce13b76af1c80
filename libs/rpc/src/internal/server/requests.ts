// Parses a client's message, and checks that a value is a well-formed request (JSON-RPC 2.0 §4).
import { parseJson, type RequestEnvelope, type RequestId } from "../messages.ts"
import { invalidRequest } from "./errors.ts"
import type { ErrorReply } from "./replies.ts"

/** The result of a check: the error to reply with, or undefined if all is well. */
export type RequestError = ErrorReply | undefined

const notAnObject = invalidRequest("A request must be an object.")
const badVersion = invalidRequest('A request needs "jsonrpc":"2.0".')
const badMethod = invalidRequest("A request needs a method that is a string.")
const badParams = invalidRequest("params must be an object or an array, or be left out.")
const badId = invalidRequest("An id must be a string, null, or a number between -2^53 and 2^53.")

/** Stands for any method that does not exist, in metrics and traces, which must not use a name that a client chose. */
export const UNKNOWN_METHOD = "rpc.unknown"

/** Returns the JSON value in a message, or undefined if the message is not JSON. An array is a batch. */
export const parseRequests = parseJson

/** Whether a message is a notification, or a batch with one. */
export const holdsNotification = (text: string): boolean =>
  [parseJson(text)].flat().some((request) => isObject(request) && request.id === undefined)

/**
 * For requests that wait as text. Given a request's index in the message, returns a function that parses the request
 * again. The message is parsed only once for all of its requests.
 */
export const reparser = (text: string): ((index: number) => () => RequestEnvelope) => {
  let requests: Array<RequestEnvelope> | undefined
  return (index) => () => (requests ??= [JSON.parse(text)].flat())[index]
}

/** Reads one member of a value that may be any JSON. */
export const member = (value: unknown, name: string): unknown =>
  (value as Record<string, unknown> | null | undefined)?.[name]

/** A number beyond the safe integers is no id: the parser has rounded it, so its reply would carry another id. */
export const isRequestId = (id: unknown): id is RequestId =>
  typeof id === "number" ? Math.abs(id) <= Number.MAX_SAFE_INTEGER : typeof id === "string" || id === null

/** Returns the error if `value` is not a `RequestEnvelope`, or nests too deeply. `bytes` is the size of its message. */
export const checkRequest = (value: unknown, bytes: number, maxDepth: number, inBatch: boolean): RequestError => {
  if (!isObject(value) || Array.isArray(value)) return notAnObject
  const { jsonrpc, id, method, params } = value
  if (jsonrpc !== "2.0") return badVersion
  if (typeof method !== "string") return badMethod
  if (params !== undefined && !isObject(params)) return badParams
  if (id !== undefined && !isRequestId(id)) return badId
  const levels = inBatch ? maxDepth - 1 : maxDepth
  // Each level takes two brackets, so a short message cannot be too deep.
  if (bytes <= 2 * levels || !nestsDeeper(value, levels)) return undefined
  return invalidRequest(`The request nests deeper than maxJsonDepth, which is ${maxDepth}.`)
}

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === "object" && value !== null

/** Whether objects and arrays nest more than `levels` deep. It recurses no further, so it cannot overflow the stack. */
const nestsDeeper = (value: Record<string, unknown>, levels: number): boolean => {
  if (levels < 1) return true
  if (Array.isArray(value)) {
    for (const part of value) if (isObject(part) && nestsDeeper(part, levels - 1)) return true
    return false
  }
  for (const key in value) {
    const part = value[key]
    if (isObject(part) && nestsDeeper(part, levels - 1)) return true
  }
  return false
}
