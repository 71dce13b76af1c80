// The channels that this node wants. They are subscribed again on every connection, and pub/sub is taken to be lossy.
import * as Effect from "effect/Effect"
import type { Broker } from "weft/hub"
import { type Client, Line, type LineOwner } from "./Line.ts"
import { identifyPrimary } from "./serverChecks.ts"

interface Channel {
  readonly name: string
  listeners: ReadonlyArray<Broker.Listener<Buffer>>
  readonly hear: (message: Buffer) => void
}

export class Channels implements LineOwner {
  readonly line: Line
  /** The run of Redis that the latest connection reached. */
  runId = ""
  private readonly wanted = new Map<string, Channel>()
  /** Settles when every command so far has. */
  private sent: Promise<unknown> = Promise.resolve()
  private readonly latest = new Map<string, Promise<unknown>>()
  private readonly onChange: (cause?: unknown) => void

  constructor(create: () => Client, timeoutMillis: number, onChange: (cause?: unknown) => void) {
    this.line = new Line(create, this, timeoutMillis)
    this.onChange = onChange
  }

  /** The listener is told to check whenever the channel comes into force. */
  listen(name: string, listener: Broker.Listener<Buffer>): () => void {
    const known = this.wanted.get(name)
    const channel: Channel = known ?? {
      name,
      listeners: [],
      hear: (message) => channel.listeners.forEach((each) => each.receive(message))
    }
    channel.listeners = [...channel.listeners, listener]
    this.wanted.set(name, channel)
    if (known === undefined && this.line.client !== undefined) this.join(this.line.client, channel)
    return () => {
      channel.listeners = channel.listeners.filter((other) => other !== listener)
      if (channel.listeners.length > 0 || this.wanted.get(name) !== channel) return
      this.wanted.delete(name)
      const { client } = this.line
      if (client !== undefined) this.inTurn(client, name, () => client.unsubscribe(name, channel.hear, true))
    }
  }

  /** A connection that fails ends its subscribes too, so this cannot wait longer than the line's probe. */
  readonly ready: Effect.Effect<void> = Effect.suspend(() =>
    this.latest.size === 0 ? Effect.void : Effect.asVoid(Effect.promise(() => this.sent))
  )

  close(): void {
    this.line.close()
  }

  async prepare(client: Client): Promise<void> {
    this.runId = (await identifyPrimary(client)).runId
  }

  probe(client: Client): Promise<unknown> {
    return client.ping()
  }

  up(client: Client): void {
    for (const channel of this.wanted.values()) this.join(client, channel)
    this.onChange()
  }

  down(cause: unknown): void {
    this.onChange(cause)
  }

  private join(client: Client, channel: Channel): void {
    const subscribe = async (): Promise<void> => {
      await client.subscribe(channel.name, channel.hear, true)
      for (const listener of channel.listeners) listener.check()
    }
    this.inTurn(client, channel.name, subscribe)
  }

  // The client judges by finished commands whether a channel needs one, so those of one channel must not overlap.
  private inTurn(client: Client, name: string, command: () => Promise<unknown>): void {
    const done: Promise<unknown> = (this.latest.get(name)?.then(command) ?? command())
      .catch((cause: unknown) => this.line.drop(client, cause))
      .finally(() => {
        if (this.latest.get(name) === done) this.latest.delete(name)
      })
    this.latest.set(name, done)
    this.sent = this.sent.then(() => done)
  }
}

/** An announcement is an epoch, an offset and the rest, with spaces between. */
export const parseAnnouncement = (message: Buffer): { epoch: string; offset: number; rest: string } | undefined => {
  const first = message.indexOf(32)
  const second = message.indexOf(32, first + 1)
  const offset = Number(message.toString("latin1", first + 1, second))
  if (second < 0 || !Number.isSafeInteger(offset)) return undefined
  return { epoch: message.toString("latin1", 0, first), offset, rest: message.toString("utf8", second + 1) }
}
