// The arithmetic of a rate limit, for a connection's own limit and for a route's `rateLimit`.

/** Starts full. Its rate and size are passed in and not stored, because there are very many buckets. */
export class TokenBucket {
  private tokens = 0
  private refilledAt = -Infinity

  /** Adds the tokens for the time that has passed, up to `burst`. `now` is in milliseconds. */
  refill(now: number, perSecond: number, burst: number): void {
    const earned = perSecond === Infinity ? Infinity : ((now - this.refilledAt) * perSecond) / 1000
    this.tokens = Math.min(burst, this.tokens + earned)
    this.refilledAt = now
  }

  /** The milliseconds from the last refill until it holds a token, or 0 if it has one. */
  waitMillis(perSecond: number): number {
    return this.tokens >= 1 ? 0 : Math.max(1, Math.ceil(((1 - this.tokens) * 1000) / perSecond))
  }

  take(): void {
    this.tokens--
  }
}
