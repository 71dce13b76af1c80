// Makes a message take effect only once, however often it is sent. A turn stores its reply in a "once record", in the
// same commit as its changes. When the message comes again, the record is found and its reply is returned, with no new
// turn. Ids and digests are stored, so the way in which they are computed must never change.
import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import { MessageRefused } from "../../errors.ts"
import { decodeOutcome, encodeOutcome, type Message, type Outcome } from "../message.ts"
import type { Change, CommittedState, OnceKey } from "../state/CommittedState.ts"

/** In a record of a failure, the digest is this prefix followed by the message's `routed` id. */
const FAILED = "!"

const hash = (parts: ReadonlyArray<unknown>): string =>
  createHash("sha256").update(JSON.stringify(parts)).digest("base64url").slice(0, 22)

/**
 * The caller's id is part of the record's id, so that nobody can use up another user's id or read the reply to it. The
 * caller's other fields are not, because they may change between a message and its resend.
 */
export const onceKey = ({ name, told, caller, once, routed }: Message, encodedInput: unknown): OnceKey => ({
  id: hash([told === true, caller?.id ?? null, once ?? routed]),
  digest: hash([name, encodedInput]),
  isInternal: told === true || once === undefined,
  routed: once === undefined ? routed : undefined
})

/** The record of a routed message that failed. Copies of that message get the same failure, but a retry gets a turn. */
export const failureRecord = (once: OnceKey, { routed }: Message, outcome: Outcome): Change["once"] => ({
  ...once,
  digest: FAILED + routed,
  reply: JSON.stringify(encodeOutcome(outcome))
})

/** Returns the outcome for a message whose id has been seen before, or undefined if the message should get a turn. */
export const recordedOutcome = (
  actor: string,
  committed: CommittedState,
  once: OnceKey,
  { routed }: Message
): Effect.Effect<Outcome | undefined> =>
  Effect.match(committed.findOnce(once.id), {
    onFailure: (unavailable) => unavailable,
    onSuccess: (record): Outcome | undefined => {
      if (record?.digest === FAILED + routed) return decodeOutcome(JSON.parse(record.reply))
      if (record === undefined || record.digest.startsWith(FAILED)) return undefined
      if (record.digest === once.digest) return { _tag: "Replied", json: record.reply }
      const message = "This once id was used for another message. Give each message an id of its own."
      return new MessageRefused({ actor, reason: "once reused", message })
    }
  })
