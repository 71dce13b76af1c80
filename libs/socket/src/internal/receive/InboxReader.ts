// Hands the contents of a connection's inbox, and then the end of the input, to the one fiber that reads them.
import type { NonEmptyReadonlyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Pull from "effect/Pull"
import { CloseCode } from "weft/protocol"
import type { Message, OnMessages } from "#rpc"
import { type ConnectionError, SlowConsumer } from "../../errors.ts"
import { type Defect, isError, type Status } from "../status.ts"
import { Inbox, type Units } from "./Inbox.ts"

type Batch<A> = Pull.Pull<NonEmptyReadonlyArray<A>, ConnectionError>

const TWO_READERS = "Two fibers are reading one connection. Read in one, and share with Stream.broadcast or a Queue."

/** What an `InboxReader` reads from its connection and reports to it. */
export interface InboxReaderContext extends Status {
  /** The handler has asked for input, which may have made room in the inbox. */
  onPull(): void
  /** Starts the closing handshake. */
  end(code: number, reason: string): void
  onDefect(defect: unknown): void
}

export class InboxReader {
  /** Whether the handler has begun to read, and has not yet been given the end of the input. */
  isMidRead = false
  readonly inbox = new Inbox()
  private readonly context: InboxReaderContext
  /** Resumes the fiber that is waiting for input, if there is one. */
  private resume: ((batch: Effect.Effect<unknown, ConnectionError | Cause.Done>) => void) | undefined = undefined
  /** The most items that the waiting fiber accepts. */
  private maxItems = 0
  /** The callback of `forEachRead`, while that runs. */
  private onMessages: OnMessages | undefined = undefined

  constructor(context: InboxReaderContext) {
    this.context = context
  }

  /** Whether a fiber is waiting for input. */
  get isWaiting(): boolean {
    return this.resume !== undefined
  }

  /** Calls `onMessages` straight from the socket's listener. The fiber wakes only to run an Effect that it returns. */
  forEachRead(onMessages: OnMessages): Effect.Effect<void, ConnectionError> {
    this.onMessages = onMessages
    return Effect.catchCause(Effect.forever(this.pull("message", Infinity), { disableYield: true }), succeedIfDone)
  }

  /** Waits for at least one message, frame or chunk, and returns up to `maxItems` of them. */
  pull<Unit extends keyof Units>(unit: Unit, maxItems: number): Batch<Units[Unit]> {
    const cancel = Effect.sync(() => {
      this.resume = this.onMessages = undefined
    })
    return Effect.callback<unknown, ConnectionError | Cause.Done>((resume) => {
      if (this.resume !== undefined) throw new Error(TWO_READERS)
      this.inbox.setUnit(unit)
      this.resume = resume
      this.maxItems = maxItems
      this.isMidRead = true
      this.deliver()
      this.context.onPull()
      return cancel
    }) as Batch<Units[Unit]>
  }

  /** If a fiber is waiting, passes it what the inbox holds, or the end of the input. This runs the handler's code. */
  deliver(): void {
    for (let { resume } = this; resume !== undefined; { resume } = this) {
      const batch = this.take()
      if (batch === undefined && this.context.defect === undefined && this.context.outcome === undefined) return
      this.resume = undefined
      if (batch === undefined) return resume(this.endOfInput())
      if (this.onMessages === undefined) return resume(Effect.succeed(batch))
      const next = callSafely(this.onMessages, batch as [Message])
      if (next !== Effect.void) return resume(next)
      // The callback may have interrupted the reading fiber.
      if (this.onMessages === undefined) return
      this.resume = resume
    }
  }

  // With a raised size limit, a message can be too long for a string. That throw must not reach the socket's listener.
  private take(): ReturnType<Inbox["take"]> {
    try {
      return this.inbox.take(this.maxItems)
    } catch (defect) {
      this.inbox.clear()
      this.context.onDefect(defect)
      return undefined
    }
  }

  /** Returns the result that a reader gets after the last message. */
  private endOfInput(): Effect.Effect<never, ConnectionError | Cause.Done> {
    const { context, inbox } = this
    const { defect, outcome } = context
    this.isMidRead = false
    if (defect !== undefined) return reportDefect(defect)
    // The handler has answered every message, so our close frame can follow. That does not hold for a caller of
    // `forEachRead`, which asks for more while its calls are still running.
    if (this.onMessages === undefined) context.end(CloseCode.normal, "")
    if (isError(outcome!)) return Effect.fail(outcome)
    if (inbox.bytesAtSkip === undefined) return Cause.done()
    const limit = context.settings.maxInboxBytes
    return Effect.fail(new SlowConsumer({ reason: "closing", queuedBytes: inbox.bytesAtSkip, limit }))
  }
}

/** Turns the end of the input into success. `Pull.catchDone` around the reading would keep closures for each connection. */
const succeedIfDone = (cause: Cause.Cause<ConnectionError | Cause.Done>): Effect.Effect<void, ConnectionError> =>
  Pull.catchDone(Effect.failCause(cause), () => Effect.void)

/** Dies with the defect, and records that it has been reported. */
export const reportDefect = (defect: Defect): Effect.Effect<never> => {
  defect.isReported = true
  return Effect.die(defect.value)
}

/** Turns a throw into a defect. The callback runs outside any fiber, where a throw would end the process. */
const callSafely = (onMessages: OnMessages, messages: [Message]): Effect.Effect<void> => {
  try {
    return onMessages(messages)
  } catch (defect) {
    return Effect.die(defect)
  }
}
