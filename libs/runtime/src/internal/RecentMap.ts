// A map of bounded size for keys that a client may choose, such as users, addresses and ids.

/** How many keys one generation holds by default. A map keeps two generations. */
export const GENERATION_KEYS = 50_000

/**
 * An entry that is used moves to `recent`. Dropping `older` thus forgets the keys that have been unused for longest,
 * with no timer and no search.
 */
export class RecentMap<Value> {
  private recent = new Map<unknown, Value>()
  private older = new Map<unknown, Value>()
  private rotatedAt = -Infinity
  private readonly keepMillis: number
  private readonly generationKeys: number

  /** Unless the map is full, an entry is kept for at least `keepMillis` after its last use. */
  constructor(keepMillis: number, generationKeys = GENERATION_KEYS) {
    this.keepMillis = keepMillis
    this.generationKeys = generationKeys
  }

  /** Returns the key's value, which `create` makes if there is none. `now` is in milliseconds. */
  use(key: unknown, now: number, create: () => Value): Value {
    if (now - this.rotatedAt >= this.keepMillis) this.rotate(now)
    let value = this.recent.get(key)
    if (value === undefined) {
      value = this.older.get(key) ?? create()
      if (this.recent.size >= this.generationKeys) this.rotate(now)
      this.recent.set(key, value)
    }
    return value
  }

  has(key: unknown): boolean {
    return this.recent.has(key) || this.older.has(key)
  }

  delete(key: unknown): void {
    this.recent.delete(key)
    this.older.delete(key)
  }

  private rotate(now: number): void {
    this.older = this.recent
    this.recent = new Map()
    this.rotatedAt = now
  }
}
