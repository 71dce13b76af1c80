import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Pull from "effect/Pull"
import { CloseCode } from "weft/protocol"
import type { OnMessages, Channel, Message } from "#rpc"
import { type ConnectionError, SlowConsumer } from "../errors.ts"
import { isError } from "./outcome.ts"
import type { Inbox, Units } from "./receive/Inbox.ts"
import { Wire } from "./Wire.ts"

type Taken<A> = Pull.Pull<NonEmptyReadonlyArray<A>, ConnectionError>

// Outside a fiber, a throw would end the process.
const attempt = (accept: OnMessages, messages: [Message]): Effect.Effect<void> => {
  try {
    return accept(messages)
  } catch (defect) {
    return Effect.die(defect)
  }
}

/** A wire with its one reader: hands what is in the inbox, and then the end, to the fiber that waits for it. */
export abstract class PulledWire extends Wire implements Channel<ConnectionError> {
  private resume: ((taken: Effect.Effect<unknown, ConnectionError | Cause.Done>) => void) | undefined = undefined
  /** A dispatcher's. It asks for more while its calls still run, so its asking does not mean that all is answered. */
  private accept: OnMessages | undefined = undefined
  private wanted = 0
  /** Whether the handler has begun to read, and has not yet been given the end of the input. */
  isMidRead = false
  protected defectTold = false

  forEachRead(accept: OnMessages): Effect.Effect<void, ConnectionError> {
    this.accept = accept
    return Pull.catchDone(Effect.forever(this.pull("message", Infinity), { disableYield: true }), () => Effect.void)
  }

  protected pull<Unit extends keyof Units>(unit: Unit, most: number): Taken<Units[Unit]> {
    const cancel = Effect.sync(() => {
      this.resume = this.accept = undefined
    })
    return Effect.callback<unknown, ConnectionError | Cause.Done>((resume) => {
      if (this.resume !== undefined) {
        throw new Error(
          "Two fibers are reading one connection. Read in one, and share with Stream.broadcast or a Queue."
        )
      }
      this.receiver.inbox.setUnit(unit)
      this.resume = resume
      this.wanted = most
      this.isMidRead = true
      this.deliver()
      if (this.receiver.paused) this.receiver.read()
      return cancel
    }) as Taken<Units[Unit]>
  }

  get isAwaited(): boolean {
    return this.resume !== undefined
  }

  deliver(): void {
    for (let { resume } = this; resume !== undefined; { resume } = this) {
      const taken = this.take()
      if (taken === undefined && this.defect === undefined && this.outcome === undefined) return
      this.resume = undefined
      if (taken === undefined) return resume(this.ending())
      if (this.accept === undefined) return resume(Effect.succeed(taken))
      const next = attempt(this.accept, taken as [Message])
      if (next !== Effect.void) return resume(next)
      // A handler that ran just now may have interrupted the reader.
      if (this.accept === undefined) return
      this.resume = resume
    }
  }

  // Under a raised limit, a peer's message can be too long for a string, and this runs in the socket's listener.
  private take(): ReturnType<Inbox["take"]> {
    try {
      return this.receiver.take(this.wanted)
    } catch (defect) {
      this.receiver.inbox.clear()
      this.onDefect(defect)
      return undefined
    }
  }

  /** What a reader gets once it has had all the messages. */
  protected ending(): Effect.Effect<never, ConnectionError | Cause.Done> {
    const { defect, outcome, receiver } = this
    this.isMidRead = false
    if (defect !== undefined) return this.tell(defect)
    // The handler has answered all that came before the end, so our close frame can follow.
    if (this.accept === undefined) this.end(CloseCode.normal, "")
    if (isError(outcome!)) return Effect.fail(outcome)
    if (!receiver.skipped) return Cause.done()
    const limit = this.settings.maxInboxBytes
    return Effect.fail(new SlowConsumer({ reason: "closing", queuedBytes: receiver.skippedAt, limit }))
  }

  protected tell(defect: { readonly value: unknown }): Effect.Effect<never> {
    this.defectTold = true
    return Effect.die(defect.value)
  }
}
