// Turns each kind of thing that `run` may return into one Effect, which emits the items and succeeds with the result.
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import * as Stream from "effect/Stream"

type Emit = (item: unknown) => Effect.Effect<void>

const NOT_WORK = "run must return an Effect, a Stream or an async iterable. For async code, write async function*."

export const toEffect = (work: unknown, emit: Emit): Effect.Effect<unknown, unknown, unknown> => {
  if (Effect.isEffect(work)) return work
  if (Stream.isStream(work)) return Stream.runForEach(work, emit)
  if (isAsyncIterable(work) || !Predicate.isPromiseLike(work)) return emitAll(work, emit)
  return Effect.flatMap(fromPromise(work), (items) => emitAll(items, emit))
}

const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  Predicate.hasProperty(value, Symbol.asyncIterator)

/** A rejection is a failure and not a defect, so that async code can throw an error that the job declares. */
const fromPromise = <A>(promise: PromiseLike<A> | A): Effect.Effect<A, unknown> =>
  Effect.callback((resume) => {
    Promise.resolve(promise).then(
      (value) => resume(Effect.succeed(value)),
      (error: unknown) => resume(Effect.fail(error))
    )
  })

/** Unlike `Stream.fromAsyncIterable`, this keeps the value that the iterator returns. */
const emitAll = (items: unknown, emit: Emit): Effect.Effect<unknown, unknown> => {
  if (!isAsyncIterable(items)) return Effect.die(new TypeError(NOT_WORK))
  const iterator = items[Symbol.asyncIterator]()
  const loop: Effect.Effect<unknown, unknown> = Effect.flatMap(
    Effect.suspend(() => fromPromise(iterator.next())),
    ({ done, value }) => (done ? Effect.succeed(value) : Effect.andThen(emit(value), loop))
  )
  // Nothing waits for `return`, because a generator answers it only when its current `await` is over.
  const close = async (): Promise<unknown> => iterator.return?.()
  return Effect.onInterrupt(loop, () => Effect.sync(() => void close().catch(() => {})))
}
