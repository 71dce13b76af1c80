// `maxFailedSignIns` for HTTP requests. Each is a connection of its own, so failures count by address.
import type * as Clock from "effect/Clock"
import { monotonicMillis, RecentMap } from "#runtime"
import { hashOf, KeyedBuckets } from "../KeyedBuckets.ts"

const FORGIVEN_PER_SECOND = 1
const REMEMBER_TOKEN_MILLIS = 10 * 60 * 1000

export class FailedSignIns {
  /** The value of `maxFailedSignIns`. */
  readonly max: number
  private readonly clock: Clock.Clock
  private readonly failures: KeyedBuckets
  // Many users may share an address, and one with bad tokens must not lock the others out. So a token that was accepted
  // lately is checked whatever its address has done. Only hashes are kept.
  private readonly accepted = new RecentMap<true>(REMEMBER_TOKEN_MILLIS)

  constructor(max: number, clock: Clock.Clock) {
    this.max = max
    this.clock = clock
    this.failures = new KeyedBuckets(FORGIVEN_PER_SECOND, max)
  }

  /** How long a client must wait before this token may be checked, or 0. */
  waitMillis(network: string, token: string): number {
    const wait = this.failures.find(network, monotonicMillis(this.clock)).waitMillis(FORGIVEN_PER_SECOND)
    return wait > 0 && this.accepted.has(hashOf(token)) ? 0 : wait
  }

  onAccepted(token: string): void {
    this.accepted.use(hashOf(token), monotonicMillis(this.clock), () => true)
  }

  onRefused(network: string, token: string): void {
    this.accepted.delete(hashOf(token))
    this.failures.find(network, monotonicMillis(this.clock)).take()
  }
}
