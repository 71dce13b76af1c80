// Sends a stream call's items, as far as the caller's credit and the outbox allow.
import { Buffer } from "node:buffer"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type MessageSink, stopWaiting, waitFor } from "#rpc"
import type { Job } from "../Job.ts"
import { fits } from "../replies.ts"

// A quick Stream to a quick reader never has to wait, and would keep the event loop to itself.
const ITEMS_PER_TURN = 1024

export const sendItems = (
  stream: Stream.Stream<unknown, unknown, unknown>,
  encode: (item: unknown) => string,
  job: Job,
  outlet: MessageSink,
  maxMessageBytes: number
): Effect.Effect<void, unknown, unknown> => {
  const head = `{"jsonrpc":"2.0","method":"rpc.item","params":{"id":${JSON.stringify(job.id)},"value":`
  let sent = 0

  const sendFrom = (items: ReadonlyArray<unknown>, start: number): Effect.Effect<void> => {
    for (let index = start; index < items.length && !job.answered; index++) {
      if (job.credit < 1 || outlet.backedUp) return Effect.flatMap(room, () => sendFrom(items, index))
      const text = `${head}${encode(items[index])}}}`
      if (!fits(text, maxMessageBytes)) {
        throw new RangeError(`An item takes ${Buffer.byteLength(text)} bytes; maxMessageBytes is ${maxMessageBytes}.`)
      }
      job.credit--
      outlet.write(text)
      if (++sent % ITEMS_PER_TURN === 0) return Effect.flatMap(Effect.yieldNow, () => sendFrom(items, index + 1))
    }
    return Effect.void
  }

  const room = Effect.callback<void>((resume) => {
    const wake = (): void => resume(Effect.void)
    if (job.credit < 1) return void (job.onCredit = wake)
    waitFor(outlet, job, wake)
    return Effect.sync(() => stopWaiting(outlet, job))
  })

  return Stream.runForEachArray(stream, (items) => sendFrom(items, 0))
}
