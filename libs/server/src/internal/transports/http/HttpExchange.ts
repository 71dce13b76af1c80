// The receiving half of an accepted request's channel, whichever kind of response it gets.
import * as Effect from "effect/Effect"
import { type Exchange, holdsNotification, type OnMessages } from "#rpc"

export class HttpExchange implements Exchange {
  readonly isStream: boolean
  readonly once: string | undefined
  readonly network: string
  isHeld = false
  onChange: (() => void) | undefined = undefined
  /** The request's body, until the session has taken it. */
  private body: string | undefined

  constructor(body: string, isStream: boolean, once: string | undefined, network: string) {
    this.body = body
    this.isStream = isStream
    this.once = once
    this.network = network
  }

  /** Whether any of the body's requests may have started. */
  get mayHaveStarted(): boolean {
    return this.body === undefined && !this.isHeld
  }

  /** Whether work may be left that should go on although the client has gone. */
  get mayOutlastClient(): boolean {
    return this.body === undefined || holdsNotification(this.body)
  }

  deliver(accept: OnMessages): Effect.Effect<void> {
    return Effect.suspend(() => {
      const body = this.body!
      this.body = undefined
      return accept([body])
    })
  }
}
