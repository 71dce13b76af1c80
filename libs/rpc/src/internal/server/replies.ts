// Writes the messages that a server sends, apart from those of topics. Results arrive here as JSON text already, so
// they are joined into a message as strings and never serialized twice.
import type { Issues } from "#contract"
import type * as shapes from "../client/shapes.ts"
import { eachWireLimit, ErrorCode, MethodName, type RequestId, type WireError, type WireLimits } from "../messages.ts"

/** The `error` of a reply. It is serialized when it is made, so a constant one costs nothing to send again. */
export class ErrorReply {
  readonly code: number
  readonly message: string
  /** How long the client is told to wait before it tries again, if it is told. */
  readonly retryAfterMillis: number | undefined
  /** What is wrong with the params, if that is the error. */
  readonly issues: Issues | undefined
  readonly json: string

  constructor(error: WireError) {
    this.code = error.code
    this.message = error.message
    const details = error.code === ErrorCode.Declared ? undefined : error.data
    this.retryAfterMillis = details && "retryAfterMillis" in details ? details.retryAfterMillis : undefined
    this.issues = error.code === ErrorCode.InvalidInput ? error.data.issues : undefined
    this.json = JSON.stringify(error)
  }
}

/** How a request ended: its result as JSON text, or its error. */
export type Outcome = string | ErrorReply

/** The result of a method that has nothing to return. */
export const NULL_RESULT = "null"

/** The notification that shows a client that a quiet connection is alive. */
export const BEAT = `{"jsonrpc":"2.0","method":"${MethodName.beat}"}`

const idJson = (id: RequestId): string => (typeof id === "number" ? `${id}` : JSON.stringify(id))

/** The reply to the request with this id. */
export const replyText = (id: RequestId, outcome: Outcome): string =>
  typeof outcome === "string"
    ? `{"jsonrpc":"2.0","id":${idJson(id)},"result":${outcome}}`
    : `{"jsonrpc":"2.0","id":${idJson(id)},"error":${outcome.json}}`

/** Joins the replies to a batch into one message (JSON-RPC 2.0 §6). */
export const batchText = (replies: ReadonlyArray<string>): string => `[${replies.join(",")}]`

/** Returns a function that wraps an item of the stream call with this id, given as JSON text, in a notification. */
export const itemWriter = (id: RequestId): ((json: string) => string) => {
  const head = `{"jsonrpc":"2.0","method":"${MethodName.item}","params":{"id":${idJson(id)},"value":`
  return (json) => `${head}${json}}}`
}

/** What the client expects, except that `limits` and `leaseMillis` may be undefined, which JSON leaves out. */
type Welcome = Omit<shapes.TypeOf<typeof shapes.welcome>, "limits" | "leaseMillis"> & {
  readonly limits: WireLimits | undefined
  readonly leaseMillis: number | undefined
}

/** The result of `rpc.hello`. JSON turns Infinity into null, which on the wire means "never" or "no limit". */
export const welcomeJson = (welcome: Welcome): string => JSON.stringify(welcome)

/** Picks the limits that a client is told about, from all those of a route. */
export const wireLimits = (limits: WireLimits): WireLimits => eachWireLimit((name) => limits[name])
