// Turns each kind of thing that `run` may return into one Effect, which emits the items and succeeds with the result.
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"

/** Adds an item at once. Returns what must run before the next, if anything: a wait for room, or an interrupt. */
type Add = (item: unknown) => Effect.Effect<void> | undefined

const NOT_WORK = "run must return an Effect, a Stream or an async iterable. For async code, write async function*."

/** Returns the `emit` of a job. */
export const toEmit =
  (add: Add) =>
  (item: unknown): Effect.Effect<void> =>
    Effect.suspend(() => add(item) ?? Effect.void)

export const toEffect = (work: unknown, add: Add): Effect.Effect<unknown, unknown, unknown> => {
  if (Effect.isEffect(work)) return work
  if (Stream.isStream(work)) return Stream.runForEach(work, toEmit(add))
  if (isAsyncIterable(work) || !Predicate.isPromiseLike(work)) return addAll(work, add)
  // An iterable that arrives after an interrupt may hold a connection, and nothing else would close it.
  const closeLate = async (): Promise<unknown> => {
    const items = await work
    return isAsyncIterable(items) && items[Symbol.asyncIterator]().return?.()
  }
  return Effect.flatMap(closeOnInterrupt(fromPromise(work), closeLate), (items) => addAll(items, add))
}

/** Nothing waits for `close`, because a generator answers `return` only when its current `await` is over. */
const closeOnInterrupt = <A, E>(effect: Effect.Effect<A, E>, close: () => Promise<unknown>): Effect.Effect<A, E> =>
  Effect.onInterrupt(effect, () => Effect.sync(() => void close().catch(() => {})))

const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  Predicate.hasProperty(value, Symbol.asyncIterator)

/** A rejection is a failure and not a defect, so that async code can throw an error that the job declares. */
const fromPromise = <A>(promise: PromiseLike<A>): Effect.Effect<A, unknown> =>
  Effect.callback((resume) => {
    promise.then(
      (value) => resume(Effect.succeed(value)),
      (error: unknown) => resume(Effect.fail(error))
    )
  })

/** Unlike `Stream.fromAsyncIterable`, this keeps the value that the iterator returns. */
const addAll = (items: unknown, add: Add): Effect.Effect<unknown, unknown> => {
  if (!isAsyncIterable(items)) return Effect.die(new TypeError(NOT_WORK))
  const iterator = items[Symbol.asyncIterator]()
  // Items are added by plain async code, which costs far less than waking the fiber for each. It returns to the fiber
  // only to wait or to finish. After an interrupt `add` refuses the next item, which stops this too.
  const addUntilBlocked = async (): Promise<Effect.Effect<unknown, unknown>> => {
    for (;;) {
      const { done, value } = await iterator.next()
      if (done) return Effect.succeed(value)
      const wait = add(value)
      if (wait !== undefined) return Effect.andThen(wait, loop)
    }
  }
  const loop: Effect.Effect<unknown, unknown> = Effect.suspend(() => Effect.flatten(fromPromise(addUntilBlocked())))
  return closeOnInterrupt(loop, async () => iterator.return?.())
}
