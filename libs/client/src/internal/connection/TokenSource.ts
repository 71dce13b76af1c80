// Fetches the user's sign-in token, and decides when a connection needs a new one.
import { Timer, type TimerClock } from "#runtime"
import type { ClientOptions } from "../../options.ts"

/** How often the date is checked while a renewal is scheduled. Timers stand still while a machine sleeps. */
const DATE_CHECK_MILLIS = 5000
/** How long a renewal may take before another is started, in case the token or the server's reply never comes. */
const RENEWAL_MILLIS = 10_000

export class TokenSource {
  /** The newest token. */
  token: string | undefined = undefined
  readonly #option: ClientOptions["token"]
  readonly #clock: TimerClock
  readonly #timer: Timer
  // Fetches are numbered, so that a slow one cannot overwrite the token of a later one.
  #lastStarted = 0
  #lastFinished = 0
  // When the token expires, and when to renew it. Each is kept by the monotonic clock and by the date.
  #expiry = { at: Infinity, date: Infinity }
  #due = { at: Infinity, date: Infinity }

  /** `renew` is called when it is time to fetch a new token and send it to the server. */
  constructor(option: ClientOptions["token"], clock: TimerClock, renew: () => void) {
    this.#option = option
    this.#clock = clock
    this.#timer = new Timer(clock, () => {
      const wait = Math.min(this.#due.at - this.#timer.now(), this.#due.date - clock.currentTimeMillisUnsafe())
      if (wait >= 1) return this.#timer.setIn(Math.min(wait, DATE_CHECK_MILLIS))
      this.scheduleRenewal(undefined, RENEWAL_MILLIS)
      renew()
    })
  }

  /** Updates `token`. Returns a promise only if the user gave a function; a fixed token is ready at once. */
  fetch(): Promise<unknown> | undefined {
    const option = this.#option
    if (typeof option !== "function") return void (this.token = option)
    const number = ++this.#lastStarted
    return Promise.resolve()
      .then(option)
      .then((token) => {
        if (number < this.#lastFinished) return
        this.#lastFinished = number
        this.token = token
      })
  }

  /**
   * Schedules a renewal for when three quarters of the token's remaining life have passed, or after `withinMillis` if
   * that is sooner. `expiresInMillis` is null for a token that never expires, and undefined if the old expiry stands.
   */
  scheduleRenewal(expiresInMillis?: number | null, withinMillis = Infinity): void {
    if (typeof this.#option !== "function") return
    const [at, date] = [this.#timer.now(), this.#clock.currentTimeMillisUnsafe()]
    if (expiresInMillis !== undefined) {
      const millis = expiresInMillis ?? Infinity
      this.#expiry = { at: at + millis, date: date + millis }
    }
    const left = Math.min(this.#expiry.at - at, this.#expiry.date - date)
    const wait = Math.min(withinMillis, Math.max(1000, 0.75 * left))
    this.#due = { at: at + wait, date: date + wait }
    this.#timer.setIn(wait === Infinity ? wait : Math.min(wait, DATE_CHECK_MILLIS))
  }

  cancelRenewal(): void {
    this.#timer.clear()
  }
}
