// Reads the `error` of a reply, and works out what it means for the request: above all, whether it may be sent again.
import * as Result from "effect/Result"
import type { Issues } from "#contract"
import { ErrorCode, RouteLimit } from "../messages.ts"
import { errorDetails } from "./shapes.ts"

type Refusal = "not signed in" | "forbidden" | "not found" | "invalid input" | "over limit" | "invalid request"

/** An error reply, as a client understands it. */
export interface Failure {
  /**
   * - `declared`: the handler failed with an error that the call declares, which is in `data`.
   * - `refused`: the server turned the request down, and would do so again.
   * - `never started`: the server was busy or unavailable, so the request is safe to send again later.
   * - `outcome unknown`: the work started, and may or may not have taken effect.
   * - `cancelled`: the server ended the request because the client asked it to.
   * - `defect`: the handler failed in a way that the call does not declare.
   * - `unrecognized`: the code is none of weft's.
   */
  readonly kind: "declared" | "refused" | "never started" | "outcome unknown" | "cancelled" | "defect" | "unrecognized"
  /** Why the request was refused. Only `refused` has it. */
  readonly reason?: Refusal
  readonly message: string
  /** The encoded error. Only `declared` has it. */
  readonly data?: unknown
  /** What is wrong with the input. */
  readonly issues?: Issues
  /** The name of the limit that the request exceeded. */
  readonly limit?: string
  /** Whether that limit is shared by all the requests of the connection. */
  readonly isConnectionLimit?: boolean
  /** Whether the outcome is unknown because the answer to an HTTP request never came. */
  readonly isCutOff?: boolean
  /** The oldest version of the contract that the server accepts. It is present only if this client's is older. */
  readonly minVersion?: number
  /** The id under which the server logged a defect. */
  readonly ref?: string
  /** How long the server asks the client to wait before it tries again. */
  readonly retryAfterMillis?: number
}

const refusals = new Map<unknown, Refusal>([
  [ErrorCode.NotJson, "invalid request"],
  [ErrorCode.InvalidRequest, "invalid request"],
  [ErrorCode.NotFound, "not found"],
  [ErrorCode.NoSuchJob, "not found"],
  [ErrorCode.InvalidInput, "invalid input"],
  [ErrorCode.NotSignedIn, "not signed in"],
  [ErrorCode.Forbidden, "forbidden"],
  [ErrorCode.OverLimit, "over limit"]
])

const otherKinds = new Map<unknown, Failure["kind"]>([
  [ErrorCode.Unavailable, "never started"],
  [ErrorCode.OutcomeUnknown, "outcome unknown"],
  [ErrorCode.Cancelled, "cancelled"],
  [ErrorCode.Defect, "defect"]
])

/** Whether a route's rate limit or middleware put the request off. Its wait may be long, and its message is for users. */
export const isPutOffByRoute = ({ kind, limit }: Failure): boolean =>
  kind === "never started" && (limit === RouteLimit.rateLimit || limit === RouteLimit.middleware)

/** Returns a server's explanation if it is a string. `String(json)` would throw if it had a member named `toString`. */
export const readText = (json: unknown): string => (typeof json === "string" ? json : "The server gave no reason.")

/** Accepts any JSON value but null. Details that have the wrong shape are ignored. */
export const readFailure = (error: Record<string, unknown>): Failure => {
  const { code, data } = error
  const message = readText(error.message)
  if (code === ErrorCode.Declared) return { kind: "declared", message, data }
  const details = Result.getOrUndefined(errorDetails.decode(data)) ?? {}
  const isFull = details.limit === "maxPendingCalls" || details.limit === "maxPendingBytes"
  const failure = { ...details, message, isConnectionLimit: isFull || details.limit === "maxRequestsPerSecond" }
  // Some limits clear with time. Others, such as the size of a message, would refuse the request every time. A
  // limit on running jobs clears only when one ends, which may take hours, so its user is told at once.
  const clearsSoon = isFull || (details.retryAfterMillis !== undefined && !details.limit?.startsWith("maxRunning"))
  if (code === ErrorCode.OverLimit && clearsSoon) {
    return { ...failure, kind: "never started" }
  }
  const reason = refusals.get(code)
  return reason ? { ...failure, kind: "refused", reason } : { ...failure, kind: otherKinds.get(code) ?? "unrecognized" }
}
