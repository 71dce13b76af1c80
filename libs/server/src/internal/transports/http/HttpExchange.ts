// The receiving half of an accepted request's channel, whichever kind of response it gets.
import * as Effect from "effect/Effect"
import { type Exchange, holdsNotification, type OnMessages } from "#rpc"
import { memory, textBytes } from "#runtime"

export class HttpExchange implements Exchange {
  readonly isStream: boolean
  readonly once: string | undefined
  readonly network: string
  isHeld = false
  onChange: (() => void) | undefined = undefined
  /** The request's body, until the session has taken it. */
  private body: string | undefined
  /** What the memory budget has been told that the body takes. It can wait long for its turn to be parsed. */
  private heldBytes: number

  constructor(body: string, isStream: boolean, once: string | undefined, network: string) {
    this.body = body
    this.heldBytes = memory.pools.buffers.resize(0, textBytes(body))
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
      return Effect.andThen(accept([body]), this.release)
    })
  }

  /** Stops counting the body against the memory budget. Run it when the request ends, as the body may never be delivered. */
  readonly release: Effect.Effect<void> = Effect.sync(() => {
    this.heldBytes = memory.pools.buffers.resize(this.heldBytes, 0)
  })
}
