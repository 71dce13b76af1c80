// The connection that a node listens to pub/sub channels on. It subscribes to them again after every reconnect.
// Messages can be lost in between, so listeners are then told to check for what they missed.
import * as Effect from "effect/Effect"
import type { Broker } from "weft/hub"
import { type Client, Connection, type ConnectionHooks, type ConnectionOptions } from "./Connection.ts"
import { identifyPrimary } from "./serverChecks.ts"

interface Channel {
  readonly name: string
  listeners: ReadonlyArray<Broker.Listener<Buffer>>
  readonly onMessage: (message: Buffer) => void
}

export class Subscriber implements ConnectionHooks {
  readonly connection: Connection
  /** The `run_id` of the Redis process that the latest connection reached. */
  runId = ""
  private readonly wanted = new Map<string, Channel>()
  /** Settles when every subscribe and unsubscribe sent so far has settled. */
  private allSettled: Promise<unknown> = Promise.resolve()
  /** The last unfinished command of each channel. */
  private readonly lastCommands = new Map<string, Promise<unknown>>()

  constructor(options: ConnectionOptions) {
    this.connection = new Connection(options, this)
  }

  /**
   * Adds a listener, and returns a function that removes it. Its `check` is called each time Redis confirms the
   * channel.
   */
  listen(name: string, listener: Broker.Listener<Buffer>): () => void {
    const known = this.wanted.get(name)
    const channel: Channel = known ?? {
      name,
      listeners: [],
      onMessage: (message) => channel.listeners.forEach((each) => each.receive(message))
    }
    channel.listeners = [...channel.listeners, listener]
    this.wanted.set(name, channel)
    if (known === undefined && this.connection.client !== undefined) this.subscribe(this.connection.client, channel)
    return () => {
      channel.listeners = channel.listeners.filter((other) => other !== listener)
      if (channel.listeners.length > 0 || this.wanted.get(name) !== channel) return
      this.wanted.delete(name)
      const { client } = this.connection
      if (client !== undefined) this.enqueue(client, name, () => client.unsubscribe(name, channel.onMessage, true))
    }
  }

  /**
   * Waits until Redis has answered every subscribe so far. It needs no deadline of its own: a connection that fails its
   * health check is closed, which rejects them.
   */
  readonly ready: Effect.Effect<void> = Effect.suspend(() =>
    this.lastCommands.size === 0 ? Effect.void : Effect.asVoid(Effect.promise(() => this.allSettled))
  )

  async prepare(client: Client): Promise<void> {
    this.runId = (await identifyPrimary(client)).runId
  }

  probe(client: Client): Promise<unknown> {
    return client.ping()
  }

  onUp(client: Client): void {
    for (const channel of this.wanted.values()) this.subscribe(client, channel)
  }

  private subscribe(client: Client, channel: Channel): void {
    const subscribe = async (): Promise<void> => {
      await client.subscribe(channel.name, channel.onMessage, true)
      for (const listener of channel.listeners) listener.check()
    }
    this.enqueue(client, channel.name, subscribe)
  }

  // Runs a channel's commands one at a time. The client decides from finished commands whether it needs to send a new
  // one, so overlapping ones could be skipped.
  private enqueue(client: Client, name: string, command: () => Promise<unknown>): void {
    const done: Promise<unknown> = (this.lastCommands.get(name)?.then(command) ?? command())
      .catch((cause: unknown) => this.connection.reconnect(client, cause))
      .finally(() => {
        if (this.lastCommands.get(name) === done) this.lastCommands.delete(name)
      })
    this.lastCommands.set(name, done)
    this.allSettled = this.allSettled.then(() => done)
  }
}

/** Parses what a script publishes about a change: an epoch, an offset and the rest, separated by spaces. */
export const parseNotification = (message: Buffer): { epoch: string; offset: number; rest: string } | undefined => {
  const first = message.indexOf(32)
  const second = message.indexOf(32, first + 1)
  const offset = Number(message.toString("latin1", first + 1, second))
  if (second < 0 || !Number.isSafeInteger(offset)) return undefined
  return { epoch: message.toString("latin1", 0, first), offset, rest: message.toString("utf8", second + 1) }
}
