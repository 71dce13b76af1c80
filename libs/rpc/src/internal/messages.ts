// JSON-RPC 2.0 as weft speaks it, for both ends.
import type { Issues } from "#contract"

export const ErrorCode = {
  /** An error that the call declares. `message` is its tag and `data` its encoded form. */
  Declared: 1,
  NotJson: -32700,
  InvalidRequest: -32600,
  NotFound: -32601,
  InvalidInput: -32602,
  Defect: -32603,
  Cancelled: -32800,
  NotSignedIn: -32001,
  Forbidden: -32003,
  /** The work never started. */
  OverLimit: -32005,
  /** The work never started. */
  Unavailable: -32006,
  /** The work started, and may or may not have taken effect. */
  OutcomeUnknown: -32007
} as const

/** weft's own close codes. */
export const SignInCode = { expired: 4401, removed: 4403, late: 4408 } as const

/** The reason of a server's own close 1001, which tells it from a proxy's: what is unanswered then never started. */
export const GOING_AWAY = "server shutting down"

/** What a connection may ask, which a client gets by sending `"limits":true` in `rpc.hello`. No limit is null. */
export interface WireLimits {
  readonly maxMessageBytes: number | null
  readonly maxPendingCalls: number | null
  readonly maxPendingBytes: number | null
  readonly maxRequestsPerSecond: number | null
  readonly maxRequestBurst: number | null
}

export type RequestId = string | number | null

export interface RequestEnvelope {
  readonly jsonrpc: "2.0"
  /** Absent from a notification. */
  readonly id?: RequestId
  readonly method: string
  readonly params?: object
  readonly meta?: unknown
}

type Codes = typeof ErrorCode

interface ErrorData {
  [ErrorCode.Declared]: unknown
  [ErrorCode.InvalidInput]: { readonly issues: Issues }
  [ErrorCode.Defect]: { readonly ref: string }
  /** `limit` is the name of the option, and `max` its value. */
  [ErrorCode.OverLimit]: { readonly limit: string; readonly max: number; readonly retryAfterMillis?: number }
}

export type WireError =
  | {
      [C in keyof ErrorData]: { readonly code: C; readonly message: string; readonly data: ErrorData[C] }
    }[keyof ErrorData]
  | {
      readonly code: Exclude<Codes[keyof Codes], keyof ErrorData>
      readonly message: string
      readonly data?: { readonly retryAfterMillis: number }
    }
