// Sends the items of a stream call. It waits whenever the client has granted no more credit, or the sink is backed up.
import { Buffer } from "node:buffer"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { itemWriter, stopWaiting, waitFor } from "#rpc"
import { MESSAGE_WEIGHT } from "#runtime"
import { fits } from "../checks.ts"
import type { Connection } from "../Connection.ts"
import type { MethodRequest, Work } from "../Method.ts"

// A fast stream with a fast reader never has to wait. It waits for a turn whenever it has sent this much, so that
// it cannot block the event loop.
const WEIGHT_PER_TURN = 64 * 1024

/** `encode` returns an item as JSON text. */
export const sendItems = (
  stream: Stream.Stream<unknown, unknown, unknown>,
  encode: (item: unknown) => string,
  request: MethodRequest,
  { sink, route }: Connection
): Work => {
  const { maxMessageBytes } = route.limits
  const itemText = itemWriter(request.id!)
  let weight = 0

  const sendFrom = (items: ReadonlyArray<unknown>, start: number): Effect.Effect<void> => {
    for (let index = start; index < items.length && !request.answered; index++) {
      if (request.credit < 1 || sink.backedUp) return Effect.flatMap(awaitCreditOrRoom, () => sendFrom(items, index))
      const text = itemText(encode(items[index]))
      if (!fits(text, maxMessageBytes)) {
        throw new RangeError(`An item takes ${Buffer.byteLength(text)} bytes; maxMessageBytes is ${maxMessageBytes}.`)
      }
      request.credit--
      sink.write(text)
      weight += MESSAGE_WEIGHT + text.length
      if (weight < WEIGHT_PER_TURN) continue
      const turn = route.cpu.awaitTurn(weight)
      weight = 0
      return Effect.flatMap(turn, () => sendFrom(items, index + 1))
    }
    return Effect.void
  }

  const awaitCreditOrRoom = Effect.callback<void>((resume) => {
    const wake = (): void => resume(Effect.void)
    if (request.credit < 1) return void (request.onCredit = wake)
    waitFor(sink, request, wake)
    return Effect.sync(() => stopWaiting(sink, request))
  })

  return Stream.runForEachArray(stream, (items) => sendFrom(items, 0))
}
