// Keeps the callbacks that a user has registered for an event.

/** A listener that throws is reported as an uncaught error, and disturbs neither the client nor the other listeners. */
export class Listeners<A> {
  readonly #all = new Set<{ readonly listener: (value: A) => void }>()

  /** Returns a function that removes the listener. A listener that is added twice is called twice. */
  add(listener: (value: A) => void): () => void {
    const entry = { listener }
    this.#all.add(entry)
    return () => void this.#all.delete(entry)
  }

  emit(value: A): void {
    for (const entry of Array.from(this.#all)) {
      try {
        if (this.#all.has(entry)) entry.listener(value)
      } catch (error) {
        queueMicrotask(() => {
          throw error
        })
      }
    }
  }
}
