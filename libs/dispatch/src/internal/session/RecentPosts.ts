// Remembers the ids of a route's latest POSTs, so that a copy of one does not run again. A browser sends a POST again,
// unknown to its page, if a reused connection breaks before any of the response has come.

/** Between this many ids and twice as many are kept. A copy follows its original at once, so few are needed. */
const GENERATION_SIZE = 16_384

export class RecentPosts {
  private newer = new Set<string>()
  private older = new Set<string>()

  /** Remembers an id, and returns whether it was already known. */
  isRepeat(id: string): boolean {
    if (this.newer.has(id) || this.older.has(id)) return true
    if (this.newer.add(id).size >= GENERATION_SIZE) {
      this.older = this.newer
      this.newer = new Set()
    }
    return false
  }
}
