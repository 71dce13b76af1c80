// Passes an actor's message through the route's middleware, without letting it overtake or be overtaken.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { ErrorReply, errors } from "#rpc"
import type { Work } from "../Method.ts"
import type { Answer, Entry, SendQueue } from "./SendQueue.ts"

/** Calls `send`, which runs the middleware, when it is the message's turn. `reply` gives the reply to a refusal. */
export const sendInOrder = (
  queue: SendQueue,
  entry: Entry,
  send: () => Work,
  reply: (answer: Answer) => Work
): Work => {
  const noteRefusal = (error: unknown): Work => {
    // Once the rule has allowed the message, the queue itself sees what becomes of it.
    if (entry.onOutcome !== undefined || !(error instanceof ErrorReply)) return Exit.void
    const wait = error === errors.ruleTooSlow ? 0 : error.retryAfterMillis
    if (wait === undefined) queue.stopExpecting(entry)
    else queue.putOff(entry, wait)
    return Exit.void
  }
  return Effect.callback<unknown, unknown, unknown>((resume) =>
    queue.whenFirst(entry, (refusal) =>
      resume(refusal === undefined ? Effect.tapError(Effect.suspend(send), noteRefusal) : reply(refusal))
    )
  )
}
