// Wraps a client's core in promises and async iterators. The result is a `PromiseClient` without the members that need
// a `ClientPart`, such as `watch`.
import type { Contract } from "weft"
import { IS_PRODUCTION_PAGE } from "#runtime"
import type { ClientOptions } from "../options.ts"
import { CallbackClient, type CoreOptions, type Operation } from "./CallbackClient.ts"
import { clientMembers } from "./clientMembers.ts"
import { systemEnvironment } from "./Environment.ts"
import type { ItemBuffer } from "./ItemBuffer.ts"

interface Abortable {
  readonly signal?: AbortSignal | undefined
}

/** The key of a function that returns the core. It is a function so that logging a client does not print its insides. */
const CORE = Symbol("weft/client/core")

/** Makes a core, and returns the members that wrap it. They are untyped, because their types depend on the contract. */
export const promiseMembers = (contract: Contract.Any, options: ClientOptions, coreOptions?: CoreOptions) => {
  const core = new CallbackClient(options, systemEnvironment, { ...coreOptions, version: contract.version })
  const controls = { reconnect: () => core.reconnect(), close: () => core.close() }
  const members = Object.assign(clientMembers(contract, core, toPromise, toIterable), controls)
  return Object.defineProperty(members, CORE, { value: () => core })
}

/** Returns the core of a `PromiseClient`, or of the result of `promiseMembers`. Throws if it is given anything else. */
export const coreOf = (client: object): CallbackClient => {
  if (IS_PRODUCTION_PAGE || CORE in client) return (client as { [CORE]: () => CallbackClient })[CORE]()
  throw new TypeError("Expected a promise client that weft made. A copy of one, or an Effect Client, will not do.")
}

/** Starts an operation, and returns its outcome. */
export const toPromise = (start: Operation, { signal }: Abortable = {}): Promise<unknown> =>
  new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    const abort = (): void => {
      if (cancel) cancel()
      reject(signal!.reason)
    }
    const cancel = start((result) => {
      signal?.removeEventListener("abort", abort)
      if (result._tag === "Success") resolve(result.success)
      else reject(result.failure)
    })
    // An operation without a cancel function has either settled already or cannot be aborted.
    if (!cancel) return
    // A store's listener may have aborted the signal, when it was shown the message's prediction.
    if (signal?.aborted) abort()
    else signal?.addEventListener("abort", abort, { once: true })
  })

/**
 * Opens a buffer for each loop, and yields its items. It is not an async generator, because a generator's `return`
 * would wait behind a `next` that may never resolve.
 */
export const toIterable = <A>(open: () => ItemBuffer<A>, { signal }: Abortable = {}): AsyncIterable<A> => ({
  [Symbol.asyncIterator]() {
    signal?.throwIfAborted()
    const buffer = open()
    let items: Array<A> = []
    let left = false
    let changed: Promise<void> | undefined
    const leave = (): IteratorReturnResult<undefined> => {
      left = true
      signal?.removeEventListener("abort", leave)
      buffer.cancel()
      buffer.waiter?.()
      return { done: true, value: undefined }
    }
    signal?.addEventListener("abort", leave)
    return {
      async next() {
        for (;;) {
          signal?.throwIfAborted()
          if (left) return leave()
          if (items.length === 0) items = buffer.take().reverse()
          if (items.length > 0) return { done: false, value: items.pop()! }
          const { ending } = buffer
          if (ending !== undefined) {
            leave()
            if (ending._tag === "Failure") throw ending.failure
          } else {
            await (changed ??= new Promise((resolve) => (buffer.waiter = resolve)))
            if (buffer.waiter === undefined) changed = undefined
          }
        }
      },
      return: () => Promise.resolve(leave())
    }
  }
})
