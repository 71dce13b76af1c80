// The network between one test client and its route, which a test can cut and restore.
import * as Effect from "effect/Effect"
import type { Status, Transport, Watchable } from "weft/client"
import { MemoryChannel } from "#server"

export class TestNetwork {
  private channel: MemoryChannel | undefined = undefined
  private isDown = false
  private readonly accept: (channel: MemoryChannel) => void

  /** `accept` hands the server its end of a new connection. */
  constructor(accept: (channel: MemoryChannel) => void) {
    this.accept = accept
  }

  /** The options that make a client connect through this network. */
  readonly clientOptions: { readonly url: string; readonly transport: Transport.Transport } = {
    url: "ws://localhost",
    transport: (_, listener) => {
      const channel = (this.channel = new MemoryChannel(listener))
      if (this.isDown) channel.destroy()
      else this.accept(channel)
      return channel.socket
    }
  }

  /** Cuts the connection, and waits until both ends know. */
  readonly drop: Effect.Effect<void> = Effect.suspend(() => {
    this.isDown = true
    this.channel?.destroy()
    return this.channel?.gone ?? Effect.void
  })

  /** Lets the client connect again. If it is waiting to, it tries now, and this waits until that attempt ends. */
  restore(status: Watchable<Status>, reconnect: Effect.Effect<void>): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.isDown = false
      return Effect.andThen(status.get()._tag === "Waiting" ? reconnect : Effect.void, attemptEnded(status))
    })
  }
}

/** It resumes in a microtask, so that the test never runs in the middle of the client's code. */
const attemptEnded = (status: Watchable<Status>): Effect.Effect<void> =>
  Effect.callback((resume) => {
    const unsubscribe = status.subscribe(({ _tag }) => {
      if (_tag !== "Connecting") queueMicrotask(() => resume(Effect.sync(unsubscribe)))
    })
    return Effect.sync(unsubscribe)
  })
