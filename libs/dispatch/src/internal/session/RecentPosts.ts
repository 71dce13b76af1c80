// Remembers the ids of a route's latest POSTs, so that a copy of one does not run again. A browser sends a POST again,
// unknown to its page, if a reused connection breaks before any of the response has come.
import { RecentMap } from "#runtime"

/** Between this many ids and twice as many are kept. A copy follows its original at once, so few are needed. */
const GENERATION_SIZE = 16_384

export class RecentPosts {
  // Ids are forgotten only to make room, so the time plays no part.
  private readonly ids = new RecentMap<true>(Infinity, GENERATION_SIZE)

  /** Remembers an id, and returns whether it was already known. */
  isRepeat(id: string): boolean {
    if (this.ids.has(id)) return true
    this.ids.use(id, 0, () => true)
    return false
  }
}
