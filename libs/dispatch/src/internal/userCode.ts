// Turns what a user's function returns, be it an Effect, a promise or an async iterable, into an Effect or a Stream.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { hasProperty, isPromiseLike } from "effect/Predicate"
import * as Stream from "effect/Stream"

/** Whether it has to be awaited. That includes the query builders of database libraries, which only have `then`. */
export const isAsync = (given: unknown): given is PromiseLike<unknown> =>
  !Effect.isEffect(given) && isPromiseLike(given)

/** A rejection becomes a failure. An interruption does not wait for the promise, which may never settle. */
export const fromPromise = (given: PromiseLike<unknown>): Effect.Effect<unknown, unknown> => {
  // The rejection is handled here and now. If the Effect never ran, an unhandled one would end the process.
  const settled = Promise.resolve(given).then(checkResolved, Exit.fail)
  return Effect.callback<unknown, unknown>((resume) => void settled.then(resume))
}

const checkResolved = (value: unknown): Exit.Exit<unknown, unknown> =>
  Effect.isEffect(value)
    ? Exit.die(new TypeError("An async function returned an Effect or an error. Remove async, or throw the error."))
    : Exit.succeed(value)

/** Calls a function that may return an Effect, a promise or a plain value. What it throws becomes a failure. */
export const attempt = (call: () => unknown): Effect.Effect<unknown, unknown, unknown> => {
  try {
    const given = call()
    if (Effect.isEffect(given)) return given
    return isPromiseLike(given) ? fromPromise(given) : Exit.succeed(given)
  } catch (error) {
    return Exit.fail(error)
  }
}

type Items = Stream.Stream<unknown, unknown, unknown>

/** `onCleanupError` gets what an iterator throws while it is being ended early, when nobody waits for it any more. */
export const toStream = (given: unknown, onCleanupError: (error: unknown) => void): Items => {
  if (Stream.isStream(given)) return given
  if (hasProperty(given, Symbol.asyncIterator)) return fromIterable(given as AsyncIterable<unknown>, onCleanupError)
  if (isAsync(given)) return Stream.unwrap(Effect.map(fromPromise(given), (value) => toStream(value, onCleanupError)))
  return Stream.die(new TypeError("A stream call's handler must return a Stream or an async iterable."))
}

// Effect's own `fromAsyncIterable` waits for `return`, which a generator answers only once its current `await` is over.
// A cancel would then hang on a generator that is stuck.
const fromIterable = (iterable: AsyncIterable<unknown>, onCleanupError: (error: unknown) => void): Items => {
  const open = Effect.acquireRelease(
    Effect.sync(() => iterable[Symbol.asyncIterator]()),
    (iterator) => Effect.sync(() => void (async () => iterator.return?.())().catch(onCleanupError))
  )
  const pullFrom = (iterator: AsyncIterator<unknown>) =>
    Effect.flatMap(
      Effect.tryPromise({ try: async () => iterator.next(), catch: (error) => error }),
      ({ done, value }) => (done ? Cause.done() : Effect.succeed([value] as const))
    )
  return Stream.unwrap(Effect.map(open, (iterator) => Stream.fromPull(Effect.succeed(pullFrom(iterator)))))
}
