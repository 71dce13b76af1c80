// The vocabulary of JSON-RPC 2.0 as weft speaks it: method names, codes and the shapes of messages. Both the client and
// the server use it.
import type { Issues } from "#contract"
import * as ErrorCode from "./errorCodes.ts"

export * as MethodName from "./methodNames.ts"
export { ErrorCode }

/** What a client can do with a job. */
export type JobAction = "start" | "follow" | "cancel"

/** The name of one of a job's three methods. */
export const jobMethodName = (job: string, action: JobAction): string => `${job}.${action}`

/** The close codes for a token that has expired, a user who was disconnected, and a client that never signed in. */
export const SignInCode = { expired: 4401, removed: 4403, late: 4408 } as const

/**
 * The reason that a server sends with close code 1001. A proxy can send that code too, so the client checks the reason.
 * If it is this one, the requests that are still unanswered never started.
 */
export const GOING_AWAY = "server shutting down"

/** The `limit` of an error that a route's `rateLimit` or middleware gave. */
export const RouteLimit = { rateLimit: "rateLimit", middleware: "middleware" } as const

const WIRE_LIMITS = [
  "maxMessageBytes",
  "maxPendingCalls",
  "maxPendingBytes",
  "maxRequestsPerSecond",
  "maxRequestBurst"
] as const

type WireLimitName = (typeof WIRE_LIMITS)[number]

/** The limits of a connection, which a client gets by sending `"limits":true` in `rpc.hello`. Null means no limit. */
export type WireLimits = Readonly<Record<WireLimitName, number | null>>

/** Returns an object that has a value for each of the limits that a client is told about. */
export const eachWireLimit = <A>(valueOf: (name: WireLimitName) => A) =>
  Object.fromEntries(WIRE_LIMITS.map((name) => [name, valueOf(name)])) as Record<WireLimitName, A>

/** Names one view of one actor, in requests and notifications. */
export interface ViewAddress {
  readonly actor: string
  readonly key: string
  readonly view: string
}

/** One string for a view, for use in maps. It is unambiguous, because only the key may hold a dot. */
export const viewId = ({ actor, view, key }: ViewAddress): string => `${actor}.${view}.${key}`

export type RequestId = string | number | null

/** A request or a notification from a client. */
export interface RequestEnvelope {
  readonly jsonrpc: "2.0"
  /** A notification has none. */
  readonly id?: RequestId
  readonly method: string
  readonly params?: object
  /** weft's addition to JSON-RPC. It carries `traceparent`, a stream's `credit` and an actor message's `once`. */
  readonly meta?: unknown
}

type Codes = typeof ErrorCode

/** The type of `data`, for the codes that always have it. */
interface ErrorData {
  [ErrorCode.Declared]: unknown
  [ErrorCode.InvalidInput]: { readonly issues: Issues }
  [ErrorCode.Defect]: { readonly ref: string }
  /** `limit` is the name of the option, and `max` its value. A middleware's refusal has no `max`. */
  [ErrorCode.OverLimit]: { readonly limit: string; readonly max?: number; readonly retryAfterMillis?: number }
}

/** The `error` of an error reply. */
export type WireError =
  | {
      [C in keyof ErrorData]: { readonly code: C; readonly message: string; readonly data: ErrorData[C] }
    }[keyof ErrorData]
  | {
      readonly code: Exclude<Codes[keyof Codes], keyof ErrorData>
      readonly message: string
      readonly data?: { readonly retryAfterMillis: number } | { readonly ref: string } | { readonly minVersion: number }
    }

/** Returns the JSON value in a message, or undefined if the message is not JSON. */
export const parseJson = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
