// Adapts a changing value to a Stream or an async iterator.
import * as Result from "effect/Result"
import type { Watchable } from "../Status.ts"
import { ItemBuffer } from "./ItemBuffer.ts"

/** A `Watchable` that may end. */
interface Source<A> extends Watchable<A> {
  /** Calls the listener once the value will not change again, unless the returned function is called first. */
  readonly onEnd?: (listener: () => void) => () => void
}

/** A store of a view or of a job. */
export interface ClosableStore<A> extends Required<Source<A>> {
  readonly close: () => void
}

/** Buffers the changes of a value. Only the latest is kept, so a slow reader skips the rest. */
export class LatestValue<A> extends ItemBuffer<A> {
  readonly cancel: () => void

  constructor(source: Source<A>) {
    super()
    const unsubscribe = source.subscribe((value) => {
      this.items = [value]
      this.wake()
    })
    const forgetEnd = source.onEnd?.(() => this.end(Result.void))
    this.cancel = () => {
      unsubscribe()
      forgetEnd?.()
    }
  }
}
