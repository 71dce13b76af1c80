// Who a connection is, and until when. Only connections to a route with `authenticate` have one.
import { SignInCode } from "#rpc"
import { Timer } from "#runtime"
import { listUser } from "#hub"
import { SignInRefused } from "../errors.ts"
import type { Peer, Shared } from "./Method.ts"
import type { Verified } from "./verify.ts"

const FORGIVE_MILLIS = 1000

// A timer sees neither a date that steps forward nor time that the machine spent asleep, so the date is read this often.
const DATE_CHECK_MILLIS = 30_000

export class Account {
  /** Undefined until it signs in. */
  identity: Verified | undefined
  /** Why the token that came ahead of the connection was refused, if it was. */
  readonly refusedAtUpgrade: string | undefined
  /** Hellos that are running. */
  hellos = 0
  private attempts = 0
  private accepted = 0
  /** When every token that has not succeeded will be forgiven. */
  private forgivenAt = 0
  /** When the token expires by the monotonic clock, so that a date that steps back does not prolong it. */
  private deadline = Infinity
  private closed = false
  private unlist: (() => void) | undefined
  private readonly timer: Timer
  private readonly shared: Shared
  private readonly peer: Peer

  /** `identity` is the outcome of a token that the transport has checked already, if there was one. */
  constructor(shared: Shared, peer: Peer, identity: Verified | SignInRefused | undefined) {
    this.shared = shared
    this.peer = peer
    this.timer = new Timer(shared.clock, () => this.checkDeadline())
    if (identity instanceof SignInRefused) this.refusedAtUpgrade = identity.message
    if (identity === undefined || identity instanceof SignInRefused) this.timer.setIn(shared.signInMillis)
    else this.accept(identity, 0)
  }

  get expiresInMillis(): number {
    const expiresAt = this.identity?.expiresAt ?? Infinity
    const byDate = Math.floor(expiresAt - this.shared.clock.currentTimeMillisUnsafe())
    return Math.max(0, Math.min(byDate, Math.round(this.deadline - this.timer.now())))
  }

  /** Counts a token as failed until it is accepted. At the limit it does not, and gives the milliseconds to wait. */
  charge(): number {
    const now = Math.floor(this.timer.now())
    const forgivenAt = Math.max(now, this.forgivenAt) + FORGIVE_MILLIS
    const wait = forgivenAt - now - this.shared.limits.maxFailedSignIns * FORGIVE_MILLIS
    if (wait > 0) return wait
    this.forgivenAt = forgivenAt
    return 0
  }

  /** Numbers a token, so that one whose check is slow cannot replace a newer one. */
  nextAttempt(): number {
    return ++this.attempts
  }

  /** False for another user than the one who is signed in. */
  accept(identity: Verified, attempt: number): boolean {
    const { peer } = this
    const { hub } = this.shared
    const { id: userId, user } = identity
    if (this.identity !== undefined && this.identity.id !== userId) return false
    if (attempt > 0) this.forgivenAt -= FORGIVE_MILLIS
    if (this.closed || attempt < this.accepted) return true
    this.accepted = attempt
    this.identity = identity
    // A new object, so a call that is running keeps the user that it began with.
    peer.context = { ...peer.context, user, userId } as Peer["context"]
    this.deadline = this.timer.now() + identity.expiresAt - this.shared.clock.currentTimeMillisUnsafe()
    this.awaitExpiry()
    this.unlist ??= hub && listUser(hub, userId, (reason) => peer.expel(SignInCode.removed, reason))
    return true
  }

  close(): void {
    this.closed = true
    this.timer.clear()
    this.unlist?.()
  }

  private awaitExpiry(): void {
    const left = this.expiresInMillis
    this.timer.setIn(left === Infinity ? left : Math.min(left, DATE_CHECK_MILLIS))
  }

  private checkDeadline(): void {
    if (this.identity === undefined) this.peer.expel(SignInCode.late, "Nobody signed in. Send a token in rpc.hello.")
    else if (this.expiresInMillis === 0) this.peer.expel(SignInCode.expired, "The token has expired.")
    else this.awaitExpiry()
  }
}
