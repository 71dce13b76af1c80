// Tracks which user a connection is signed in as, and until when. It disconnects a client that does not sign in in
// time, whose token expires, or whose user is removed by `Hub.disconnect`. It also limits failed sign-ins.
import { listUser } from "#hub"
import { MethodName, SignInCode } from "#rpc"
import { Timer } from "#runtime"
import { SignInRefused } from "../../signIn.ts"
import type { RouteConfig } from "../RouteConfig.ts"
import type { Verified } from "./verify.ts"

// One failed sign-in is forgiven in this time.
const FORGIVE_MILLIS = 1000

// A timer does not notice the date jumping forward, or time that the machine spent asleep. So the date is read this
// often.
const DATE_CHECK_MILLIS = 30_000

const NOBODY_SIGNED_IN = `Nobody signed in. Send a token in ${MethodName.hello}.`

/** The outcome of a token that the transport checked before the connection opened. Undefined if there was none. */
export type UpgradeAuth = Verified | SignInRefused | undefined

export interface AuthListener {
  /** The client has signed in, or has renewed its token. */
  onTokenAccepted(userId: string, user: unknown): void
  /** Refuses the waiting requests, interrupts the running ones, and closes the connection. */
  disconnect(code: number, reason: string): void
}

export class AuthState {
  /** Undefined until the client signs in. */
  identity: Verified | undefined
  /** Why the token that came with the upgrade request was refused, if it was. */
  readonly refusedAtUpgrade: string | undefined
  runningHellos = 0
  /** Tokens are numbered as they arrive, so that one whose check is slow cannot replace a newer one. */
  lastAttempt = 0
  private acceptedAttempt = 0
  /** When all the attempts that have not succeeded will have been forgiven. */
  private forgivenAt = 0
  /** When the token expires by the monotonic clock, so that setting the date back does not prolong it. */
  private deadline = Infinity
  private closed = false
  /** Takes the connection off the hub's list of its user's connections. */
  private unregister: (() => void) | undefined
  private readonly timer: Timer
  private readonly route: RouteConfig
  private readonly listener: AuthListener

  constructor(route: RouteConfig, listener: AuthListener, upgradeAuth: UpgradeAuth) {
    this.route = route
    this.listener = listener
    this.timer = new Timer(route.clock, () => this.checkDeadline())
    if (upgradeAuth instanceof SignInRefused) this.refusedAtUpgrade = upgradeAuth.message
    if (upgradeAuth === undefined || upgradeAuth instanceof SignInRefused) this.timer.setIn(route.signInMillis)
    else this.accept(upgradeAuth, 0)
  }

  /** The time until the token expires, by the date or by the monotonic clock, whichever is sooner. */
  get expiresInMillis(): number {
    const byDate = Math.floor((this.identity?.expiresAt ?? Infinity) - this.route.clock.currentTimeMillisUnsafe())
    return Math.max(0, Math.min(byDate, Math.round(this.deadline - this.timer.now())))
  }

  /**
   * Starts an attempt to sign in, which counts as failed until its token is accepted, and returns 0. At
   * `maxFailedSignIns` it starts none, and returns the milliseconds that the client has to wait.
   */
  startAttempt(): number {
    const now = Math.floor(this.timer.now())
    const forgivenAt = Math.max(now, this.forgivenAt) + FORGIVE_MILLIS
    const wait = forgivenAt - now - this.route.limits.maxFailedSignIns * FORGIVE_MILLIS
    if (wait > 0) return wait
    this.forgivenAt = forgivenAt
    this.lastAttempt++
    return 0
  }

  /** Signs in or renews. Returns false if another user is signed in. The token of the upgrade request is attempt 0. */
  accept(identity: Verified, attempt: number): boolean {
    const { listener } = this
    const { hub, clock } = this.route
    if (this.identity !== undefined && this.identity.id !== identity.id) return false
    if (attempt > 0) this.forgivenAt -= FORGIVE_MILLIS
    if (this.closed || attempt < this.acceptedAttempt) return true
    this.acceptedAttempt = attempt
    this.identity = identity
    listener.onTokenAccepted(identity.id, identity.user)
    this.deadline = this.timer.now() + identity.expiresAt - clock.currentTimeMillisUnsafe()
    this.scheduleExpiryCheck()
    this.unregister ??= hub && listUser(hub, identity.id, (reason) => listener.disconnect(SignInCode.removed, reason))
    return true
  }

  close(): void {
    this.closed = true
    this.timer.clear()
    this.unregister?.()
  }

  private scheduleExpiryCheck(): void {
    const left = this.expiresInMillis
    this.timer.setIn(left === Infinity ? left : Math.min(left, DATE_CHECK_MILLIS))
  }

  private checkDeadline(): void {
    if (this.identity === undefined) this.listener.disconnect(SignInCode.late, NOBODY_SIGNED_IN)
    else if (this.expiresInMillis === 0) this.listener.disconnect(SignInCode.expired, "The token has expired.")
    else this.scheduleExpiryCheck()
  }
}
