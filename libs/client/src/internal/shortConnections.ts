// Runs each of a client's operations on a connection of its own, which closes when the operation ends. It is for
// transports on which connecting costs next to nothing, and gives a client that never has to be closed.
import * as Record from "effect/Record"
import type { Actor, Contract, Job, Topic } from "weft"
import type { Transport } from "../Transport.ts"
import { CallbackClient, type Operation } from "./CallbackClient.ts"
import type { Environment } from "./Environment.ts"
import type { ItemBuffer } from "./ItemBuffer.ts"
import { followJob } from "./jobs/jobMembers.ts"
import { Jobs } from "./jobs/Jobs.ts"
import { readSnapshot } from "./views/readSnapshot.ts"

/** What an operation needs in order to connect. */
export interface Destination {
  readonly transport: Transport
  readonly env: Environment
  /** The version of the contract. */
  readonly version: number | undefined
}

/**
 * Like `clientMembers`, for the operations that end by themselves. `one` and `many` also supply the destination, because
 * an Effect learns it only when it runs.
 */
export const shortConnectionMembers = (
  contract: Contract.Any,
  one: (operationTo: (destination: Destination) => Operation, options?: object) => unknown,
  many: (open: (destination: Destination, traceparent?: string) => ItemBuffer<unknown>, options?: object) => unknown
) => ({
  calls: Record.map(
    contract.calls,
    (call, name) => (input: unknown, options?: object) =>
      call._tag === "Call"
        ? one(
            closeAfterOutcome((client) => client.call(name, call, input, options)),
            options
          )
        : many(
            closeAfterItems((client, traceparent) => client.stream(name, call, input, options, traceparent)),
            options
          )
  ),
  actor: (actor: Actor.Any, key: string) =>
    Record.map(actor.messages, (_, name) => (input: unknown, options?: object) => {
      const ask = closeAfterOutcome((client) => client.ask(actor, key, name, input, options))
      return one(ask, options)
    }),
  job: (job: Job.Any, key: string) => ({
    start: (input: unknown, options?: object) => {
      const start = closeAfterOutcome((client) => client.part(Jobs).start(job, key, input, options))
      return one(start, options)
    },
    follow: (options?: object) => {
      const follow = closeAfterItems((client, traceparent) => followJob(client, job, key, options, traceparent))
      return many(follow, options)
    },
    cancel: (options?: object) => {
      const cancel = closeAfterOutcome((client) => client.part(Jobs).cancel(job, key, options))
      return one(cancel, options)
    }
  }),
  history: (topic: Topic.Any, key: string, options?: object) => {
    const history = closeAfterOutcome((client) => client.history(topic, key, options))
    return one(history, options)
  },
  snapshot: (actor: Actor.Any, key: string, view: string, options?: object) => {
    const snapshot = closeAfterOutcome((client) => readSnapshot(client, actor, key, view, options))
    return one(snapshot, options)
  }
})

const closeAfterOutcome =
  (operationOf: (client: CallbackClient) => Operation) =>
  (destination: Destination): Operation =>
  (settle, traceparent) =>
    withClient(destination, (client) => {
      // The client is closed in a microtask, because it is in the middle of reading the reply.
      const close = (): void => queueMicrotask(() => client.close())
      const cancel = operationOf(client)((result) => {
        close()
        settle(result)
      }, traceparent)
      if (!cancel) return undefined
      return () => {
        cancel()
        close()
      }
    })

/** A buffer's reader calls `cancel` however it stops, even after the last item. */
const closeAfterItems =
  (open: (client: CallbackClient, traceparent?: string) => ItemBuffer<unknown>) =>
  (destination: Destination, traceparent?: string): ItemBuffer<unknown> =>
    withClient(destination, (client) => {
      const buffer = open(client, traceparent)
      const cancel = buffer.cancel.bind(buffer)
      buffer.cancel = () => {
        cancel()
        client.close()
      }
      return buffer
    })

/** Connects a client that stops when its first connection ends. It is closed if `start` throws. */
const withClient = <A>({ transport, env, version }: Destination, start: (client: CallbackClient) => A): A => {
  const once: Transport = (request, listener) =>
    transport(request, {
      ...listener,
      close(closed) {
        listener.close(closed)
        client.session.reconnector.stop(closed.status === undefined ? "closed" : "refused", closed.reason)
      }
    })
  const client = new CallbackClient({ url: "ws://localhost", transport: once, connectTimeout: Infinity }, env, {
    version
  })
  try {
    return start(client)
  } catch (error) {
    client.close()
    throw error
  }
}
