// The messages that actors receive, and the outcomes that their senders get. Both hold only JSON and plain errors,
// because they travel between the nodes of a cluster. Nodes may run different versions, so no field may be renamed.
import * as Predicate from "effect/Predicate"
import { OutcomeUnknown } from "weft"
import { type ActorError, ActorUnavailable, MessageRefused, TurnFailed } from "../errors.ts"

export interface Message {
  readonly name: string
  /** The encoded input. It has not been checked against the schema yet. */
  readonly input: unknown
  /** The signed-in user who sent it. */
  readonly caller?: { readonly id: string } | undefined
  /**
   * The encoded fields that the actor declares for its caller. They have not been checked against the schema yet. They
   * are not part of `caller`, which a node of the first release would hand to a handler unchecked.
   */
  readonly callerFields?: unknown
  /** An id by which a repeat of this message is recognized. See `turn/once.ts`. */
  readonly once?: string | undefined
  /** The turns that are waiting for this message's reply, each written as a number, a space and its actor's address. */
  readonly chain?: ReadonlyArray<string> | undefined
  /**
   * True for a tell from an actor's outbox. Its `once` was made by weft, and nobody is waiting to hear of a failure.
   */
  readonly told?: boolean | undefined
  /** For such a tell, the version of its input. Undefined means 1. */
  readonly version?: number | undefined
  /** For such a tell, the address of the actor that sent it. */
  readonly from?: string | undefined
  /**
   * An id that a cluster gives to a message, since it may have to send it twice. It serves as `once` if there is none.
   */
  readonly routed?: string | undefined
  /** The id of the connection, if a client sent it. */
  readonly connection?: string | undefined
  /** If server code sent it while handling a request, the client of that request. It is only for people to read. */
  readonly onBehalfOf?: { readonly connection: string; readonly user: string | undefined } | undefined
  /** The sender's span, in W3C Trace Context form, if the sender has a tracer. */
  readonly traceparent?: string | undefined
}

/** How a message ended. */
export type Outcome =
  /**
   * The handler succeeded. `json` is its output, as JSON text. `version` is that of the actor's row after the turn. It
   * is set only for an actor with views, and not when the reply comes from a once record.
   */
  | { readonly _tag: "Replied"; readonly json: string; readonly version?: number }
  /** The handler failed with an error that the message declares. `error` is that error, encoded. */
  | { readonly _tag: "Declared"; readonly tag: string; readonly error: unknown }
  | ActorError

/** Receives the outcome of a message. */
export type Reply = (outcome: Outcome) => void

/** Names one actor or topic key in a single string. It is unambiguous, because the name of a type holds no dot. */
export const addressText = (type: string, key: string): string => `${type}.${key}`

/** Makes a deep copy of an encoded value, which may share parts with an object that the user can still change. */
export const copyJson = (json: unknown): unknown => {
  if (typeof json !== "object" || json === null) return json
  if (Array.isArray(json)) return json.map(copyJson)
  if (Object.getPrototypeOf(json) !== Object.prototype) return JSON.parse(JSON.stringify(json) ?? "null")
  const copy: Record<string, unknown> = { ...json }
  for (const name in copy) if (typeof copy[name] === "object") copy[name] = copyJson(copy[name])
  return copy
}

/** Turns an outcome into plain JSON. An error's `message` is copied explicitly, because it is not enumerable. */
export const encodeOutcome = (outcome: Outcome): unknown =>
  Predicate.isError(outcome) ? Object.assign({ message: outcome.message }, outcome) : outcome

/** The reverse of `encodeOutcome`: it makes errors instances of their classes again. */
export const decodeOutcome = (json: unknown): Outcome => {
  const outcome = json as Outcome
  switch (outcome._tag) {
    case "ActorUnavailable": {
      const { actor, reason, retryAfterMillis } = outcome
      return new ActorUnavailable({ actor, reason, retryAfterMillis })
    }
    case "MessageRefused":
      return new MessageRefused({ actor: outcome.actor, reason: outcome.reason, message: outcome.message })
    case "TurnFailed":
      return new TurnFailed({ actor: outcome.actor, reason: outcome.reason, ref: outcome.ref })
    case "OutcomeUnknown":
      return new OutcomeUnknown({ reason: outcome.reason, ...(outcome.ref !== undefined && { ref: outcome.ref }) })
    default:
      return outcome
  }
}

/**
 * Whether this is a valid key for an actor: one that every store can hold, and keep distinct from other keys.
 * PostgreSQL refuses NUL, and all lone surrogates become the same character in UTF-8. No 341 characters can take over
 * 1,024 bytes.
 */
export const isKey = (key: string): boolean =>
  typeof key === "string" &&
  (key.length <= 341 || Buffer.byteLength(key) <= 1024) &&
  !key.includes("\0") &&
  !/\p{Cs}/u.test(key)

/** The error for a key that `isKey` refuses. */
export const invalidKey = (actor: string): MessageRefused => {
  const message = "An actor's key is well-formed text of at most 1,024 bytes, with no NUL."
  return new MessageRefused({ actor, reason: "invalid input", message })
}
