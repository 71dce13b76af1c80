// JSON-RPC 2.0 §4: what makes a value a request.
import type { RequestId } from "#rpc"
import { invalidRequest, type Refusal } from "./replies.ts"

const notAnObject = invalidRequest("A request must be an object.")
const badVersion = invalidRequest('A request needs "jsonrpc":"2.0".')
const badMethod = invalidRequest("A request needs a method that is a string.")
const badParams = invalidRequest("params must be an object or an array, or be left out.")
const badId = invalidRequest("An id must be a string, null, or a number between -2^53 and 2^53.")

export const emptyBatch = invalidRequest("A batch must hold at least one request.")
export const idInFlight = invalidRequest("A request with this id is still in flight.")
export const notInBatch = invalidRequest("This method cannot be part of a batch. Send it alone.")
export const tooDeep = (limit: number): Refusal =>
  invalidRequest(`The request nests deeper than maxJsonDepth, which is ${limit}.`)

// A larger number was rounded by the parser, so its answer would carry somebody else's id.
export const isId = (id: unknown): id is RequestId =>
  typeof id === "number" ? Math.abs(id) <= Number.MAX_SAFE_INTEGER : typeof id === "string" || id === null

/** One member of what may be any JSON value. */
export const member = (value: unknown, name: string): unknown =>
  (value as Record<string, unknown> | null | undefined)?.[name]

export const checkEnvelope = (value: unknown): Refusal | undefined => {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return notAnObject
  const { jsonrpc, id, method, params } = value as Record<string, unknown>
  if (jsonrpc !== "2.0") return badVersion
  if (typeof method !== "string") return badMethod
  if (params !== undefined && (typeof params !== "object" || params === null)) return badParams
  return id === undefined || isId(id) ? undefined : badId
}

/** Whether objects and arrays nest more than `levels` deep. It recurses no further than that. */
export const nestsDeeper = (value: object, levels: number): boolean => {
  if (levels < 1) return true
  if (Array.isArray(value)) {
    for (const part of value as Array<unknown>) {
      if (typeof part === "object" && part !== null && nestsDeeper(part, levels - 1)) return true
    }
    return false
  }
  for (const key in value) {
    const part = (value as Record<string, unknown>)[key]
    if (typeof part === "object" && part !== null && nestsDeeper(part, levels - 1)) return true
  }
  return false
}
