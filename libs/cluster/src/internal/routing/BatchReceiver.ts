// The receiving end of routing. It passes the messages of each batch to their actor on this node, and collects their
// outcomes in a receipt.
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import { OutcomeUnknown } from "weft"
import type { LocalHost, Outcome, Reply } from "#actors"
import { monotonicMillis, Timer } from "#runtime"
import type { MessageBatch, Receipt } from "./MessageBatch.ts"

/**
 * After this long, a batch is answered with the outcomes so far, so that its sender can tell a busy node from a dead
 * one.
 */
const MAX_RECEIPT_MILLIS = 1000
/** A batch is also answered early once its replies are this long in total. */
const MAX_RECEIPT_LENGTH = 1024 * 1024

export const makeBatchReceiver = (hosts: ReadonlyMap<string, LocalHost>) => {
  /**
   * The batches being handled, by id. A sender that times out sends its batch again, and the copy waits for the first.
   */
  const inProgress = new Map<string, Deferred.Deferred<Receipt>>()
  /** The messages whose turns outlasted their batch, by `routed` id, each with the later batches that wait for it. */
  const overdue = new Map<string | undefined, Array<Reply>>()

  const receive = (batch: MessageBatch): Effect.Effect<Receipt> =>
    Effect.suspend(() => {
      const first = inProgress.get(batch.id)
      if (first !== undefined) return Deferred.await(first)
      const host = hosts.get(batch.actor)
      // This node is still starting, or has begun to stop.
      if (host === undefined) return Effect.succeed([])
      if (batch.settled !== undefined) host.settle(batch.key, batch.settled)
      const done = Deferred.makeUnsafe<Receipt>()
      inProgress.set(batch.id, done)
      deliver(host, batch, (receipt) => {
        inProgress.delete(batch.id)
        Deferred.doneUnsafe(done, Effect.succeed(receipt))
      })
      return Deferred.await(done)
    })

  /** Delivers the messages one at a time, so that if one has to be sent again, no later one has started. */
  const deliver = (host: LocalHost, { key, messages }: MessageBatch, onReceipt: (receipt: Receipt) => void): void => {
    const receipt: Array<Outcome> = []
    const deadline = monotonicMillis(host.clock) + MAX_RECEIPT_MILLIS
    let length = 0
    let timer: Timer | undefined
    // It is set once the batch has been answered early.
    let waiters: Array<Reply> | undefined
    const onOutcome = (outcome: Outcome): void => {
      if (waiters !== undefined) {
        overdue.delete(messages[receipt.length].routed)
        return waiters.forEach((reply) => reply(outcome))
      }
      receipt.push(outcome)
      // A failure ends the batch. Not every failure leaves a once record, so a second copy of the batch could otherwise
      // run the failed message after later ones.
      const continues =
        outcome._tag === "Replied" &&
        receipt.length < messages.length &&
        (length += outcome.json.length) < MAX_RECEIPT_LENGTH &&
        monotonicMillis(host.clock) < deadline
      if (continues) return deliverNext()
      timer?.clear()
      onReceipt(receipt)
    }
    // The outcomes so far must not wait for a long turn. That turn's outcome is reported as unknown, so the sender
    // sends its message again, and the copy then waits in `overdue`.
    const answerEarly = (): void => {
      overdue.set(messages[receipt.length].routed, (waiters = []))
      onReceipt([...receipt, new OutcomeUnknown({ reason: "server" })])
    }
    const deliverNext = (): void => {
      const message = messages[receipt.length]
      // Until there is a first outcome, there is nothing to answer early with.
      if (receipt.length === 1) {
        timer = new Timer(host.clock, answerEarly)
        timer.setIn(Math.max(1, deadline - timer.now()))
      }
      const othersWaiting = overdue.get(message.routed)
      if (othersWaiting !== undefined) return void othersWaiting.push(onOutcome)
      const posted = host.accept(key, message, onOutcome)
      if (typeof posted !== "function") onOutcome(posted)
    }
    deliverNext()
  }

  return { receive }
}
