// The log in the broker that carries control commands between nodes. Because they are stored, a node that was cut off
// from the broker can still carry them out when it is back.
import * as Effect from "effect/Effect"
import type { Broker, Log, Page, Stored } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { type FollowerRuntime, LogFollower } from "../LogFollower.ts"

/** No topic may be called `rpc`, so this log is the hub's own. Its name is part of the stored format. */
export const COMMAND_LOG: Log = { topic: "rpc", key: "orders", history: { size: 10_000, ttlMillis: 60 * 60_000 } }

const PAGE_COMMANDS = 1000

const COMMANDS_LOST =
  "This node may have missed a Hub.revoke or Hub.disconnect, as the broker no longer has those from while it was cut off. " +
  "Repeat any that matter."

/**
 * Passes on every node's commands, each once and in order. A command that is announced in order is passed on at once,
 * so it takes effect before any event that was published after it.
 *
 * `start` finds the end of the log. Run it before the hub is used, so that no later command goes unnoticed.
 */
export const followCommands = (
  runtime: FollowerRuntime,
  broker: Broker["Service"],
  onCommand: (json: string) => void
): { readonly start: Effect.Effect<void>; readonly close: () => void } => {
  // Whether the first read has ended, in success or not. From then on the hub has connections.
  let started = false
  const follower: LogFollower<Stored, Page, BrokerError> = new LogFollower(runtime, {
    maxRecent: PAGE_COMMANDS,
    // A missed command leaves someone with access that was taken away, so it should not wait for a retry delay.
    urgent: true,
    watch: (listener) => broker.watch(COMMAND_LOG, listener),
    read: () => {
      const { epoch, offset } = follower
      return broker.read(COMMAND_LOG, epoch === undefined ? { last: 0 } : { after: offset, limit: PAGE_COMMANDS })
    },
    onNext: ({ json }) => onCommand(json),
    onRead: (page) => {
      if (page.epoch !== follower.epoch || page.oldest > follower.offset + 1) {
        if (started) runtime.fork(Effect.logWarning(COMMANDS_LOST))
        // Commands from before the first read were meant for connections that this node never had.
        const start = Math.max(page.oldest - 1, page.inherited ?? 0)
        follower.moveTo(page.epoch, follower.epoch === undefined ? page.offset : start)
      }
      for (const command of page.events) follower.apply(command)
      if (page.offset > follower.offset) follower.check()
    }
  })
  const start = Effect.callback<void>((resume) =>
    follower.refresh(() => {
      started = true
      resume(Effect.void)
    })
  )
  return { start, close: () => follower.close() }
}
