// Wraps a client's operations in Effects, and its buffers of items in Streams.
import type { NonEmptyArray } from "effect/Array"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as Stream from "effect/Stream"
import { traceparentOf } from "#runtime"
import type { Operation } from "./CallbackClient.ts"
import type { ItemBuffer } from "./ItemBuffer.ts"

// Returns the fiber's span as a traceparent (W3C Trace Context §3.2). When tracing is turned off, Effect makes spans
// with placeholder ids, which are not sent.
const traceparentIn = ({ cache: { span } }: Fiber.Fiber<unknown, unknown>): string | undefined =>
  span?.traceId.length === 32 ? traceparentOf(span) : undefined

/** The fiber resumes in a microtask, so that the user's code never runs in the middle of the client's. */
export const toEffect = (start: Operation): Effect.Effect<unknown, unknown> =>
  Effect.withFiber((fiber) =>
    Effect.callback((resume) => {
      const cancel = start((result) => queueMicrotask(() => resume(Effect.fromResult(result))), traceparentIn(fiber))
      if (cancel) return Effect.sync(cancel)
    })
  )

/** Opens a buffer for each run of the Stream, and emits its items. */
export const toStream = <A>(open: (traceparent: string | undefined) => ItemBuffer<A>): Stream.Stream<A, unknown> => {
  const opening = Effect.withFiber((fiber) => Effect.succeed(open(traceparentIn(fiber))))
  const opened = Effect.acquireRelease(opening, (buffer) => Effect.sync(() => buffer.cancel()))
  return Stream.unwrap(Effect.map(opened, (buffer) => Stream.fromPull(Effect.succeed(pull(buffer)))))
}

/** Waits for the buffer's next items, or for its ending. */
const pull = <A>(buffer: ItemBuffer<A>): Effect.Effect<NonEmptyArray<A>, unknown> =>
  Effect.callback((resume) => {
    const items = buffer.take()
    const { ending } = buffer
    if (items.length > 0) resume(Effect.succeed(items as NonEmptyArray<A>))
    else if (ending === undefined) buffer.waiter = () => resume(pull(buffer))
    else resume(ending._tag === "Success" ? Cause.done() : Effect.fail(ending.failure))
  })
