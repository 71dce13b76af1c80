import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { Host, Outcome } from "#actors"
import { monotonicMillis } from "#runtime"
import type { Parcel, Receipt } from "./parcel.ts"

/** Past either of these, the rest of a parcel is handed back, so that its sender can tell a busy node from a dead one. */
const MAX_RECEIPT_MILLIS = 1000
const MAX_RECEIPT_LENGTH = 1024 * 1024

/** Hands parcels to this node's actors. */
export class ParcelReceiver {
  /** A sender that tires of waiting sends its parcel again, and then waits for the first. */
  private readonly open = new Map<string, Deferred.Deferred<Receipt>>()
  /** The turns that still run after their parcel was answered, by their message's `routed` id. */
  private readonly overdue = new Map<string | undefined, Deferred.Deferred<Outcome>>()
  private readonly hosts: ReadonlyMap<string, Host>

  constructor(hosts: ReadonlyMap<string, Host>) {
    this.hosts = hosts
  }

  receive(parcel: Parcel): Effect.Effect<Receipt> {
    return Effect.suspend(() => {
      const known = this.open.get(parcel.id)
      if (known !== undefined) return Deferred.await(known)
      const host = this.hosts.get(parcel.actor)
      // This node is still starting, or has begun to stop.
      if (host === undefined) return Effect.succeed([])
      const done = Deferred.makeUnsafe<Receipt>()
      this.open.set(parcel.id, done)
      this.deliver(host, parcel, (receipt) => {
        this.open.delete(parcel.id)
        Deferred.doneUnsafe(done, Effect.succeed(receipt))
      })
      return Deferred.await(done)
    })
  }

  // One at a time, so that when a message has to be sent again, none behind it has begun.
  private deliver(host: Host, { key, messages }: Parcel, onReceipt: (receipt: Receipt) => void): void {
    const receipt: Array<Outcome> = []
    const until = monotonicMillis(host.runtime.clock) + MAX_RECEIPT_MILLIS
    let length = 0
    let timer: Fiber.Fiber<void> | undefined
    let overdue: Deferred.Deferred<Outcome> | undefined
    const reply = (outcome: Outcome): void => {
      if (overdue !== undefined) {
        this.overdue.delete(messages[receipt.length].routed)
        return void Deferred.doneUnsafe(overdue, Effect.succeed(outcome))
      }
      receipt.push(outcome)
      // Not every failure leaves a record, so a second copy of the parcel might run that message after later ones.
      const goesOn =
        outcome._tag === "Replied" &&
        receipt.length < messages.length &&
        (length += outcome.json.length) < MAX_RECEIPT_LENGTH &&
        monotonicMillis(host.runtime.clock) < until
      if (goesOn) return next()
      timer?.interruptUnsafe()
      onReceipt(receipt)
    }
    // The answers so far do not wait for a long turn. Its outcome is given as unknown, so the sender asks again.
    const answerEarly = (): void => {
      overdue = Deferred.makeUnsafe()
      this.overdue.set(messages[receipt.length].routed, overdue)
      onReceipt([...receipt, host.cutOff()])
    }
    const next = (): void => {
      const message = messages[receipt.length]
      if (receipt.length === 1) {
        const left = until - monotonicMillis(host.runtime.clock)
        timer = host.fork(Effect.delay(Effect.sync(answerEarly), Math.max(1, left)))
      }
      const running = this.overdue.get(message.routed)
      if (running !== undefined) return void host.fork(Effect.map(Deferred.await(running), reply))
      const posted = host.accept(key, message, reply)
      if (typeof posted !== "function") reply(posted)
    }
    next()
  }
}
