// Decides when a connection that carries one HTTP request is over, and what becomes of its work if the client leaves.
import * as Effect from "effect/Effect"
import { type Exchange, GOING_AWAY } from "#rpc"
import type { Connection } from "../Connection.ts"
import type { RequestScheduler } from "../scheduling/RequestScheduler.ts"

/**
 * Waits until no request is pending and no subscription or watch is open, and then completes the response. If the client
 * leaves, the requests that wait for an answer are cancelled. Notifications asked for none, so they run to their end.
 */
export const awaitExchangeEnd = (
  exchange: Exchange,
  connection: Connection,
  scheduler: RequestScheduler,
  startWaiting: () => void
): Effect.Effect<void> =>
  Effect.callback((resume) => {
    const { channel } = connection
    let hasLeft = false
    const check = (): void => {
      if (!hasLeft && channel.state === "closed") {
        hasLeft = true
        scheduler.cancelAll()
        startWaiting()
      }
      if (scheduler.pendingCalls > 0 || (!hasLeft && connection.isFollowing)) return
      exchange.onChange = undefined
      // A stream that shutdown has cut short says so, so that its client opens another.
      if (connection.phase === "serving" || !exchange.isStream) channel.complete!()
      else channel.end(1001, GOING_AWAY)
      resume(Effect.void)
    }
    exchange.onChange = check
    check()
  })
