// Turns an alarm or a tell into a dead letter. The letter is stored first, and only then does the message leave its
// place, so a crash in between loses nothing.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { clip } from "#runtime"
import type { Environment } from "../Environment.ts"
import type { StoredLetter } from "./DeadLetter.ts"
import { lettersIn } from "./LetterStore.ts"

export type LetterEnvironment = Pick<Environment, "behavior" | "reporter" | "store" | "clock">

const SET_ASIDE = "A stored message cannot be delivered, and is set aside as a dead letter."
const REMEDY = "Retry or drop some, or raise maxDeadLetters or maxDeadLetterBytes."
const NO_ROOM = `There is no room for another dead letter, so a message waits where it is. ${REMEDY}`
const NO_ROOM_FOR_FAILED = `There is no room for another dead letter, so a tell that failed is not kept. ${REMEDY}`

/** Stores a letter and logs it. Returns false if there is no room, or the store fails. */
export const setAside = (
  { behavior, reporter, store, clock }: LetterEnvironment,
  id: string,
  letter: Omit<StoredLetter, "setAsideAt">
): Effect.Effect<boolean> => {
  const now = Math.floor(clock.currentTimeMillisUnsafe())
  const { maxDeadLetters, maxDeadLetterBytes } = behavior.limits
  // Tells that have had their turn leave half of the room to the messages that have had none.
  const share = letter.reason === "failed" ? 0.5 : 1
  const limit = { count: share * maxDeadLetters, bytes: share * maxDeadLetterBytes }
  const stored = { setAsideAt: now, ...letter, error: clip(letter.error, 2000) }
  const about = { deadLetter: id, reason: letter.reason, error: JSON.stringify(stored.error) }
  // An outbox's fibers may be interrupted, but the operations of a store must not be.
  return Effect.match(Effect.uninterruptible(lettersIn(store).put(id, stored, limit, now)), {
    onSuccess: (isStored) => {
      const line = isStored ? SET_ASIDE : letter.reason === "failed" ? NO_ROOM_FOR_FAILED : NO_ROOM
      if (isStored) reporter.deadLetters++
      reporter.log("Error", line, letter.key, Cause.empty, about)
      return isStored
    },
    onFailure: (error) => {
      reporter.log("Error", "A dead letter could not be stored.", letter.key, Cause.fail(error), about)
      return false
    }
  })
}
