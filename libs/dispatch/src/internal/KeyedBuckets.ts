// One rate limit for many keys, such as users or addresses, in bounded memory.
import { createHash } from "node:crypto"
import { RecentMap } from "#runtime"
import { TokenBucket } from "./TokenBucket.ts"

/** A longer key is kept as its hash, because a client may have chosen it. */
const MAX_KEY_LENGTH = 64

const newBucket = (): TokenBucket => new TokenBucket()

export const hashOf = (text: string): string => createHash("sha256").update(text, "utf16le").digest("base64")

export class KeyedBuckets {
  private readonly perSecond: number
  private readonly burst: number
  private readonly buckets: RecentMap<TokenBucket>

  constructor(perSecond: number, burst: number) {
    this.perSecond = perSecond
    this.burst = burst
    // After this long an unused bucket is full, and so is no different from a new one.
    this.buckets = new RecentMap(perSecond === Infinity ? 0 : (burst * 1000) / perSecond)
  }

  /** Returns the key's bucket, refilled. `now` is in milliseconds. */
  find(key: string | number, now: number): TokenBucket {
    const isLong = typeof key === "string" && key.length > MAX_KEY_LENGTH
    const bucket = this.buckets.use(isLong ? hashOf(key) : key, now, newBucket)
    bucket.refill(now, this.perSecond, this.burst)
    return bucket
  }
}
