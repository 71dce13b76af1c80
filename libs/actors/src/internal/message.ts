// A message and its outcome hold only JSON and plain errors, so they can cross nodes.
import { createHash } from "node:crypto"
import * as Predicate from "effect/Predicate"
import { OutcomeUnknown } from "weft"
import { type ActorError, ActorUnavailable, MessageRefused, TurnFailed } from "../errors.ts"

export interface Message {
  readonly name: string
  /** Encoded, and not yet checked. */
  readonly input: unknown
  readonly caller?: { readonly id: string } | undefined
  readonly once?: string | undefined
  /** The turns that wait for this one, each as a number, a space and its actor's address. */
  readonly chain?: ReadonlyArray<string> | undefined
  /** It comes from an outbox, so its `once` is ours, and nobody waits to hear of a failure. */
  readonly told?: boolean | undefined
  /** The address of the actor that told it. */
  readonly from?: string | undefined
  /** The same for all the copies that routing may make of one message. It stands in for a missing `once`. */
  readonly routed?: string | undefined
  /** The span of whoever sent it, if that has a tracer. */
  readonly traceparent?: string | undefined
}

export type Outcome =
  /** `json` is JSON text. */
  | { readonly _tag: "Replied"; readonly json: string }
  /** An error that the message declares, encoded. */
  | { readonly _tag: "Declared"; readonly tag: string; readonly error: unknown }
  | ActorError

/** A type's name holds no dot, so this is unambiguous. */
export const addressText = (type: string, key: string): string => `${type}.${key}`

/** An encoded value may share parts with the user's object, which the user can still change. This shares none. */
export const copyJson = (json: unknown): unknown => {
  if (typeof json !== "object" || json === null) return json
  if (Array.isArray(json)) return json.map(copyJson)
  if (Object.getPrototypeOf(json) !== Object.prototype) return JSON.parse(JSON.stringify(json) ?? "null")
  const copy: Record<string, unknown> = { ...json }
  for (const name in copy) if (typeof copy[name] === "object") copy[name] = copyJson(copy[name])
  return copy
}

export const digest = (parts: ReadonlyArray<unknown>): string =>
  createHash("sha256").update(JSON.stringify(parts)).digest("base64url").slice(0, 22)

/** An id belongs to its caller, so that nobody can take, or read the reply to, another's. */
export const onceId = ({ told, caller, once, routed }: Message): string =>
  digest([told === true, caller?.id ?? null, once ?? routed])

/** As plain JSON. */
export const encodeOutcome = (outcome: Outcome): unknown =>
  Predicate.isError(outcome) ? Object.assign({ message: outcome.message }, outcome) : outcome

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
      return new OutcomeUnknown({ reason: outcome.reason })
    default:
      return outcome
  }
}

/** Every store can hold such a key, and no two of them become one on the way. */
export const isKey = (key: string): boolean =>
  typeof key === "string" &&
  (key.length <= 341 || Buffer.byteLength(key) <= 1024) &&
  !key.includes("\0") &&
  !/\p{Cs}/u.test(key)
