// A server that does only what a test tells it to, behind a client's Transport.
import { setImmediate } from "node:timers/promises"
import { Effect, Random, Schema, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Actor, Call, Contract, type Delivery, Topic } from "weft"
import { Client, type Transport } from "weft/client"

export class Muted extends Schema.TaggedError<Muted>()("Muted", { seconds: Schema.Finite }) {}

const Text = Schema.Struct({ text: Schema.String })
export const Lines = Topic.make("lines", { event: Schema.Finite, history: { size: 8 } })
export const Room = Topic.make("room", { event: Schema.Finite, presence: Schema.Struct({ name: Schema.String }) })
export const Counter = Actor.make("Counter", { Add: Call.make({ input: Text, output: Schema.String }) })
export const Scripted = Contract.make("scripted", {
  calls: {
    Say: Call.make({ input: Text, output: Schema.String, error: Muted }),
    Get: Call.make({ input: Text, output: Schema.String, idempotent: true }),
    Count: Call.stream({ output: Schema.Finite, error: Muted }),
    Watch: Call.stream({ output: Schema.Finite, idempotent: true })
  },
  topics: [Lines, Room],
  actors: [Actor.expose(Counter, ["Add"])]
})

export interface Sent {
  readonly id?: number | string
  readonly method: string
  readonly params: Record<string, any>
  readonly meta?: unknown
}

export class Peer {
  private inbox: Array<Sent> = []
  closed = false
  readonly listener: Transport.Listener

  constructor(listener: Transport.Listener) {
    this.listener = listener
  }

  receive(text: string) {
    this.inbox.push(JSON.parse(text))
  }

  /** What the client has sent since the last look. */
  take() {
    return this.inbox.splice(0)
  }

  /** Opens the socket, and gives the client's hello. */
  open() {
    this.listener.open({ protocol: "weft.v1", extensions: "" })
    return this.take()[0]
  }

  welcome(extra: object = {}, hello = this.open()) {
    this.reply(hello, { connection: "c", beatMillis: 0, expiresInMillis: null, ...extra })
    return this
  }

  reply({ id }: Sent, result: unknown) {
    this.listener.message(JSON.stringify({ jsonrpc: "2.0", id, result }))
  }

  refuse({ id }: Sent, code: number, data?: unknown) {
    this.listener.message(JSON.stringify({ jsonrpc: "2.0", id, error: { code, message: "No.", data } }))
  }

  notify(method: string, params: unknown) {
    this.listener.message(JSON.stringify({ jsonrpc: "2.0", method, params }))
  }

  /** Events of `lines` under the key "k", whose values are their offsets. */
  events(...offsets: Array<number>) {
    for (const offset of offsets) this.notify("rpc.event", { topic: "lines", key: "k", offset, value: offset })
  }

  close(code = 1006, status?: number, reason = "") {
    this.closed = true
    this.listener.close({ code, reason, clean: code !== 1006, status })
  }
}

export const scriptedServer = () => {
  const peers: Array<Peer> = []
  const transport: Transport.Transport = (_, listener) => {
    const peer = new Peer(listener)
    peers.push(peer)
    const close = () => void (peer.closed = true)
    return { send: (data) => peer.receive(data as string), close, drop: close, queuedBytes: 0, native: peer }
  }
  return { peers, options: { url: "ws://127.0.0.1/scripted", transport } }
}

/** Lets promises and fibers run as far as they can. */
export const idle = Effect.promise(async () => {
  for (let turn = 0; turn < 3; turn++) await setImmediate()
})

export const pass = (millis: number) => Effect.andThen(idle, Effect.andThen(TestClock.adjust(millis), idle))

/** A client whose first socket has yet to open. `next` waits out the delay before the following one. */
export const scriptedClient = Effect.fnUntraced(function* (
  options: Partial<Parameters<typeof Client.make<typeof Scripted>>[1]> = {}
) {
  const { peers, options: where } = scriptedServer()
  const made = Client.make(Scripted, { ...where, minDelay: 10, maxDelay: 10, ...options })
  const client = yield* Random.withSeed(made, 1)
  yield* idle
  return { client, peers, peer: peers[0], next: Effect.map(pass(10), () => peers.at(-1)!) }
})

/** Runs an Effect in the background. `outcome` is its value, or its error's tag and reason. */
export const start = Effect.fnUntraced(function* <A, E>(effect: Effect.Effect<A, E>) {
  const state = { outcome: "pending" as unknown, error: undefined as unknown }
  const onFailure = (error: any) => {
    state.error = error
    state.outcome = [error._tag, error.reason].join(" ").trim()
  }
  const noted = Effect.match(effect, { onSuccess: (value) => void (state.outcome = value), onFailure })
  const fiber = yield* Effect.forkScoped(noted, { startImmediately: true })
  return Object.assign(state, { stop: () => fiber.interruptUnsafe() })
})

/** Reads a Stream in the background. */
export const read = Effect.fnUntraced(function* <A, E>(stream: Stream.Stream<A, E>) {
  const items: Array<A> = []
  const reading = Stream.runForEach(stream, (item) => Effect.sync(() => items.push(item)))
  return Object.assign(yield* start(Effect.as(reading, "done")), { items })
})

/** Deliveries in brief. */
export const brief = (items: ReadonlyArray<Delivery<unknown, { name: string }>>) =>
  items.map((item) => {
    if (item._tag === "Event") return item.offset
    if (item._tag === "Presence") return `here ${item.members.map(({ value }) => value.name).join()}`
    if (item._tag === "Subscribed") return `${item.resumed ? "resumed" : "live"} ${item.offset}`
    return `${item._tag === "Gap" ? item.reason : "undecodable"} ${item.offset}`
  })
