// Turns what the server sent into what the user sees: values of the contract's types, and the client's error classes.
import * as Result from "effect/Result"
import type { Event, Position, Topic, Undecodable } from "weft"
import type { Codec } from "#contract"
import type { Failure } from "#rpc"
import { type ClientError, InvalidReply, OutcomeUnknown, RequestRefused, ServerDefect } from "../errors.ts"

/** Decodes a value and never throws, although a schema's own code may throw on input that it does not expect. */
export const decodeWith = <A>(codec: Pick<Codec<A>, "decode">, json: unknown): Result.Result<A, InvalidReply> => {
  try {
    return Result.mapError(codec.decode(json), (issues) => new InvalidReply({ issues }))
  } catch (error) {
    return Result.fail(invalidReply(`The schema threw: ${String(error)}`))
  }
}

export const invalidReply = (message: string): InvalidReply => new InvalidReply({ issues: [{ path: [], message }] })

/** An event that the schema refuses becomes `Undecodable`, so that it does not end the subscription. */
export const decodeEvent = (topic: Topic.Any, position: Position, json: unknown): Event<unknown> | Undecodable => {
  const { epoch, offset } = position
  const decoded = decodeWith(topic.event, json)
  return decoded._tag === "Success"
    ? { _tag: "Event", epoch, offset, value: decoded.success }
    : { _tag: "Undecodable", epoch, offset, json, issues: decoded.failure.issues }
}

/** Converts a failure that is final. A declared error is decoded with its call's codec instead. */
export const toError = (failure: Failure): ClientError => {
  const { kind, reason, message, issues, limit, ref, retryAfterMillis } = failure
  if (reason !== undefined) return new RequestRefused({ reason, message, issues, limit, retryAfterMillis })
  if (kind === "defect") return new ServerDefect({ ref: ref ?? "(none)" })
  return new OutcomeUnknown({ reason: failure.isCutOff ? "disconnected" : "server", ...(ref && { ref }) })
}
