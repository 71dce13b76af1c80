// The `Broker` that keeps everything in this process's memory.
import * as Clock from "effect/Clock"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { Message } from "#rpc"
import { checkLimit, checkMillis } from "#runtime"
import type { Broker, Control, Listener } from "../../Broker.ts"
import { BrokerError } from "../../errors.ts"
import { makeMemoryMembers } from "./memoryMembers.ts"
import { MemoryStore } from "./MemoryStore.ts"

/** See `Hub.MemoryOptions`. */
interface MemoryOptions {
  readonly maxHistoryBytes?: number | undefined
  readonly positionTtl?: Duration.Input | undefined
}

/**
 * None of its Effects ever waits, and it never loses an announcement. Several hubs may share it, as they do in tests.
 */
export const makeMemoryBroker = Effect.fnUntraced(function* (options: MemoryOptions = {}) {
  const store = new MemoryStore(
    yield* Clock.Clock,
    checkLimit("maxHistoryBytes", options.maxHistoryBytes ?? 64 * 1024 * 1024),
    checkMillis("positionTtl", options.positionTtl ?? "1 day")
  )
  yield* Effect.addFinalizer(() => Effect.sync(() => store.close()))
  const nodes = new Set<Channels>()
  const connect = Effect.acquireRelease(
    Effect.sync(() => {
      const channels: Channels = new Map()
      nodes.add(channels)
      return channels
    }),
    (channels) => Effect.sync(() => nodes.delete(channels))
  )
  const broker: Broker["Service"] = {
    append: (log, json, id) =>
      Effect.suspend(() => {
        const outcome = store.append(log, json, id)
        return outcome instanceof BrokerError ? Effect.fail(outcome) : Effect.succeed(outcome)
      }),
    release: (address, id) => store.repeats.release(address, id),
    watch: (log, listener) => store.watch(log, listener),
    read: (log, range) => Effect.sync(() => store.read(log, range)),
    control: Effect.map(connect, (own) => controlOf(own, nodes)),
    members: makeMemoryMembers()
  }
  return broker
})

/** One node's listeners, by control channel. */
type Channels = Map<string, Listener<Message>>

const controlOf = (own: Channels, nodes: ReadonlySet<Channels>): Control => ({
  send: (channel, message) =>
    Effect.sync(() => {
      for (const node of nodes) if (node !== own) node.get(channel)?.receive(message)
    }),
  listen: (channel, listener) => {
    own.set(channel, listener)
    return () => {
      if (own.get(channel) === listener) own.delete(channel)
    }
  },
  ready: Effect.void
})
