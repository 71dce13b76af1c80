// Serves a contract over a channel in memory, for tests of the dispatcher.
import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { Contract } from "weft"
import type { Channel, Message } from "#rpc"
import { type BaseContext, Dispatcher, type Implementation, type SignInOptions, type WithUser } from "#dispatch"

/** Lets every fiber that can run do so, without moving the clock. */
export const settle = Effect.repeat(Effect.yieldNow, { times: 20 })

export const request = (id: unknown, method: string, params?: unknown) => ({ jsonrpc: "2.0", id, method, params })

/** Serves a contract to a peer in memory, whose channel is backed up at `capacity` unread messages. */
export const connect = Effect.fnUntraced(function* <
  C extends Contract.Any,
  User = never,
  Calls = unknown,
  Topics = unknown,
  Rules = unknown
>(
  contract: C,
  implementation: Implementation<C, WithUser<BaseContext, NoInfer<User>>, Calls, Topics, Rules> &
    SignInOptions<{ token: string }, User, never>,
  capacity: number = Infinity,
  connectionId: string = "c1",
  remoteAddress?: string
) {
  const dispatcher = yield* Dispatcher.make<C, BaseContext, User, never, Calls, Topics, Rules>(contract, implementation)
  const link = yield* openLink(dispatcher, capacity, { connectionId, ...(remoteAddress && { remoteAddress }) })
  /** Opens another connection to the same route. */
  const another = (connectionId: string) => openLink(dispatcher, capacity, { connectionId })
  return { ...link, another }
})

const openLink = Effect.fnUntraced(function* (
  dispatcher: Dispatcher.Dispatcher<BaseContext>,
  capacity: number,
  context: BaseContext
) {
  const inbox = yield* Queue.unbounded<Message, "lost" | Cause.Done>()
  const unread: Array<string> = []
  const waiters = new Set<() => void>()
  const closeCodes: Array<number> = []
  const channel: Channel<"lost"> = {
    forEachRead: (accept) => Stream.runForEachArray(Stream.fromQueue(inbox), accept),
    write: (message) => void unread.push(message as string),
    offer: (message) => unread.push(message.data as string) > 0,
    get state() {
      return closeCodes.length > 0 ? "closing" : "open"
    },
    get queuedBytes() {
      return unread.reduce((sum, text) => sum + text.length, 0)
    },
    get backedUp() {
      return unread.length >= capacity
    },
    whenDrained: (waiter) => void waiters.add(waiter),
    overflow: () => void closeCodes.push(1013),
    end: (code) => void closeCodes.push(code)
  }
  const session = dispatcher.open(channel, context)
  const fiber = yield* Effect.forkScoped(session.run)

  /** What has arrived since the last read. */
  const read = Effect.map(settle, (): Array<any> => {
    const messages = unread.splice(0)
    const ready = [...waiters]
    waiters.clear()
    for (const waiter of ready) waiter()
    return messages.map((text) => JSON.parse(text))
  })
  const asMessage = (value: unknown) =>
    typeof value === "string" || value instanceof Uint8Array ? value : JSON.stringify(value)
  /** Sends the values as the messages of one read, and returns the replies. */
  const send = (...values: Array<unknown>) => Effect.andThen(Queue.offerAll(inbox, values.map(asMessage)), read)
  return { send, read, unread, inbox, session, fiber, closeCodes }
})
