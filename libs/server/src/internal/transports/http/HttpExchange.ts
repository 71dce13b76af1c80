// The receiving half of an accepted request's channel, whichever kind of response it gets.
import * as Effect from "effect/Effect"
import { type Exchange, holdsNotification, type OnMessages } from "#rpc"

export class HttpExchange implements Exchange {
  readonly isStream: boolean
  readonly once: string | undefined
  readonly network: string
  onChange: (() => void) | undefined = undefined
  /** The request's body, until the session has taken it. */
  private body: string | undefined

  constructor(body: string, isStream: boolean, once: string | undefined, network: string) {
    this.body = body
    this.isStream = isStream
    this.once = once
    this.network = network
  }

  /** Whether the session has taken the body, so that work may have started. */
  get isDelivered(): boolean {
    return this.body === undefined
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
