/** A set of the user's callbacks. One that throws is reported as uncaught, and harms neither us nor the others. */
export class Listeners<A> {
  private readonly all = new Set<{ readonly listener: (value: A) => void }>()

  add(listener: (value: A) => void): () => void {
    const entry = { listener }
    this.all.add(entry)
    return () => void this.all.delete(entry)
  }

  emit(value: A): void {
    for (const entry of Array.from(this.all)) {
      try {
        if (this.all.has(entry)) entry.listener(value)
      } catch (error) {
        queueMicrotask(() => {
          throw error
        })
      }
    }
  }
}
