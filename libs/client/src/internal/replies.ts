// Reads what the server sends, trusting none of it.
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type { Event, Position, Topic, Undecodable } from "weft"
import { type Codec, SchemaCodec } from "#contract"
import { ErrorCode } from "#rpc"
import { type ClientError, InvalidReply, OutcomeUnknown, RequestRefused, ServerDefect } from "../errors.ts"

const codec = <A>(schema: Schema.ConstraintCodec<A, unknown>): Codec<A> => new SchemaCodec(schema, "A reply")
// Destructuring Schema would keep all of it in a browser's bundle.
const List = Schema.Array
const Flag = Schema.Boolean
const Finite = Schema.Finite
const optionalKey = Schema.optionalKey
const Text = Schema.String
const Struct = Schema.Struct
const Unknown = Schema.Unknown

const Limit = Schema.NullOr(Finite)
const Members = List(Struct({ id: Text, value: Unknown }))
const Offset = Schema.Int.check(Schema.isGreaterThanOrEqualTo(0))
const position = { epoch: Text, offset: Offset }

export const welcome = codec(
  Struct({
    connection: Text,
    beatMillis: Limit,
    expiresInMillis: optionalKey(Limit),
    limits: optionalKey(
      Struct({
        maxMessageBytes: Limit,
        maxPendingCalls: Limit,
        maxPendingBytes: Limit,
        maxRequestsPerSecond: Limit,
        maxRequestBurst: Limit
      })
    )
  })
)
export const subscribed = codec(Struct({ ...position, resumed: Flag, members: optionalKey(Members) }))
export const gap = codec(Struct({ ...position, reason: Text }))
export const presence = codec(
  Struct({ joins: optionalKey(Members), leaves: optionalKey(List(Text)), reset: optionalKey(Flag) })
)
export const history = codec(Struct({ epoch: Text, events: List(Struct({ offset: Offset, value: Unknown })) }))
const details = codec(
  Struct({
    issues: optionalKey(List(Struct({ path: List(Schema.Union([Text, Finite])), message: Text }))),
    limit: optionalKey(Text),
    ref: optionalKey(Text),
    retryAfterMillis: optionalKey(Finite)
  })
)

export interface Failure {
  readonly code: unknown
  readonly message: string
  readonly data: unknown
}

/** `String` would throw on an object with a member named `toString`. */
export const textOf = (json: unknown): string => (typeof json === "string" ? json : "The server gave no reason.")

export const failureOf = (error: unknown): Failure | undefined => {
  if (error === undefined || error === null) return undefined
  const { code, message, data } = error as Record<string, unknown>
  return { code, message: textOf(message), data }
}

export const detailsOf = ({ data }: Failure) => Result.getOrUndefined(details.decode(data)) ?? {}

/** A schema's own code may throw on a value that its author did not expect. */
export const decodeWith = <A>(codec: Codec<A>, json: unknown): Result.Result<A, InvalidReply> => {
  try {
    return Result.mapError(codec.decode(json), (issues) => new InvalidReply({ issues }))
  } catch (error) {
    return Result.fail(invalidReply(`The schema threw: ${String(error)}`))
  }
}

export const invalidReply = (message: string): InvalidReply => new InvalidReply({ issues: [{ path: [], message }] })

export const decodeEvent = (
  topic: Topic.Any,
  { epoch, offset }: Position,
  json: unknown
): Event<unknown> | Undecodable => {
  const decoded = decodeWith(topic.event, json)
  return decoded._tag === "Success"
    ? { _tag: "Event", epoch, offset, value: decoded.success }
    : { _tag: "Undecodable", epoch, offset, json, issues: decoded.failure.issues }
}

const reasons = new Map<unknown, RequestRefused["reason"]>([
  [ErrorCode.NotJson, "invalid request"],
  [ErrorCode.InvalidRequest, "invalid request"],
  [ErrorCode.NotFound, "not found"],
  [ErrorCode.InvalidInput, "invalid input"],
  [ErrorCode.NotSignedIn, "not signed in"],
  [ErrorCode.Forbidden, "forbidden"],
  [ErrorCode.OverLimit, "over limit"]
])

/** For any error but a declared one. */
export const toError = (failure: Failure): ClientError => {
  const { issues, limit, ref } = detailsOf(failure)
  const reason = reasons.get(failure.code)
  if (reason !== undefined) return new RequestRefused({ reason, message: failure.message, issues, limit })
  if (failure.code === ErrorCode.Defect) return new ServerDefect({ ref: ref ?? "(none)" })
  return new OutcomeUnknown({ reason: "server" })
}

/** Whether it names a limit that all the requests of a connection share. */
export const isConnectionLimit = (failure: Failure): boolean => {
  const { limit } = detailsOf(failure)
  return limit === "maxRequestsPerSecond" || limit === "maxPendingCalls" || limit === "maxPendingBytes"
}

/** Whether the server judged the request and turned it down, so that asking again would not help. */
export const isRefusal = (failure: Failure): boolean => reasons.has(failure.code) && !isPassing(failure)

/** Whether the request never started, and may well be taken later. */
export const isPassing = (failure: Failure): boolean => {
  if (failure.code === ErrorCode.Unavailable) return true
  if (failure.code !== ErrorCode.OverLimit) return false
  const { limit, retryAfterMillis } = detailsOf(failure)
  return retryAfterMillis !== undefined || limit === "maxPendingCalls" || limit === "maxPendingBytes"
}
