// The clients of the views test. Each keeps a record of what it did and saw, for the model to check afterwards.
import { setTimeout } from "node:timers/promises"
import jsonPatch from "fast-json-patch"
import { HttpTransport, PromiseClient, type Transport } from "weft/client"
import { Socket } from "weft/socket"
import { WebSocket } from "ws"
import { type Ids, KEY, List, Lists, type MessageName, type Team, TEAMS } from "./viewsContract.ts"
import { predict, type Sighting, type Witness, type Write } from "./viewsModel.ts"

/** What the frames of all connections showed. */
export class WireLog {
  /** Frames with an id of a team that the connection was not signed in to. */
  readonly leaks: Array<string> = []
  /** The ids of messages that were sent more than once. */
  readonly resent = new Set<string>()
  /** How often a renewal moved a connection to the other team. */
  teamChanges = 0
  private readonly sent = new Set<string>()

  /** Follows one connection. Between a renewal and its reply, either team's ids may arrive. */
  connection() {
    const hellos = new Map<unknown, string>()
    let team: string | undefined
    const onSent = (text: string): void => {
      for (const { id, method, params } of [JSON.parse(text)].flat()) {
        if (method === "rpc.hello") hellos.set(id, params.token.split(" ")[1])
        else if (method.startsWith("List."))
          (this.sent.has(params.input.id) ? this.resent : this.sent).add(params.input.id)
      }
    }
    const onReceived = (text: string): void => {
      const { id, result } = JSON.parse(text)
      if (hellos.has(id) && result !== undefined) {
        if (team !== undefined && team !== hellos.get(id)) this.teamChanges++
        team = hellos.get(id)
      }
      hellos.delete(id)
      const allowed = [team, ...hellos.values()]
      if (TEAMS.some((other) => !allowed.includes(other) && text.includes(`${other}/`))) this.leaks.push(text)
    }
    return { onSent, onReceived }
  }

  readonly transport: Transport.Transport = (request, listener) => {
    const { onSent, onReceived } = this.connection()
    const socket = Socket.transport()(request, {
      open: (agreed) => listener.open(agreed),
      message: (data) => (onReceived(data as string), listener.message(data)),
      error: (cause) => listener.error(cause),
      close: (closed) => listener.close(closed)
    })
    const send = socket.send.bind(socket)
    return Object.assign(socket, { send: (data: Transport.Data) => (onSent(data as string), send(data)) })
  }

  /** Sends each POST wherever `url` says. A response may hold only the ids of its own token's team. */
  httpTransport(url: () => Promise<string>): Transport.Transport {
    return HttpTransport.make({
      fetch: async (_, init) => {
        const team = new Headers(init.headers).get("authorization")!.split(" ")[2]
        const response = await fetch((await url()).replace("ws", "http"), init)
        let text = ""
        const check = new TransformStream<Uint8Array, Uint8Array>({
          transform: (bytes, next) => {
            text = text.slice(-8) + Buffer.from(bytes).toString()
            if (TEAMS.some((other) => other !== team && text.includes(`${other}/`))) this.leaks.push(text)
            next.enqueue(bytes)
          }
        })
        return new Response(response.body!.pipeThrough(check), response)
      }
    })
  }
}

const predicting =
  (name: MessageName) =>
  (ids: Ids, { id }: { readonly id: string }) =>
    predict(ids, name, id)

const PREDICTIONS = {
  Append: predicting("Append"),
  AppendAndDie: predicting("AppendAndDie"),
  Ignore: predicting("Ignore"),
  Decline: predicting("Decline"),
  Forbid: predicting("Forbid"),
  Clear: predicting("Clear")
}

/** A typed client with two stores of the view: one that predicts, and one that does not. */
export class Writer {
  readonly writes: Array<Write> = []
  readonly witnesses: Array<Witness> = []
  readonly client: PromiseClient.PromiseClient<typeof Lists>
  readonly stores: Array<{ readonly store: PromiseClient.ViewStore<Ids>; readonly see: () => void }> = []
  /** The team of its latest token. */
  team: Team
  private step = 0
  private readonly name: string
  private readonly teams: ReadonlyArray<Team>

  /** With two teams, its tokens are short-lived, and each is for the other team than the last. */
  constructor(name: string, teams: ReadonlyArray<Team>, url: () => Promise<string>, transport: Transport.Transport) {
    this.name = name
    this.teams = teams
    this.team = teams[0]
    const nextToken = () => `${name} ${(this.team = teams.find((team) => team !== this.team)!)} 2000`
    const token = teams.length === 1 ? `${name} ${this.team}` : nextToken
    const timing = { minDelay: 5, maxDelay: 50, callTimeout: 100_000 }
    this.client = PromiseClient.make(Lists, { url, token, transport, ...timing })
    this.openStores()
  }

  /** Replaces both stores. If they are closed first, the watch on the server ends too. */
  openStores(closeFirst = false): void {
    const old = this.stores.splice(0)
    if (closeFirst) for (const { store } of old) store.close()
    for (const predicts of [true, false]) {
      const sightings: Array<Sighting> = []
      const store = this.client.watch(List, KEY, "ids", predicts ? { predict: PREDICTIONS } : {})
      const name = `${this.name}, ${predicts ? "predicting" : "plain"} store`
      this.witnesses.push({ name, teams: this.teams, writes: this.writes, predicts, sightings })
      this.stores.push({ store, see: () => void sightings.push({ at: ++this.step, state: store.get() }) })
      store.subscribe((state) => void sightings.push({ at: ++this.step, state }))
    }
    for (const { store } of old) store.close()
  }

  /** Sends a message. It never rejects: the outcome goes in the record. */
  async write(name: MessageName, isForAll = true): Promise<Write> {
    const id = `${isForAll || this.teams.length > 1 ? "all" : this.team}/${this.name}/${this.writes.length}`
    const write: Write = { name, id, madeAt: ++this.step, settledAt: Infinity }
    this.writes.push(write)
    const reply = this.client.actor(List, KEY)[name]({ id })
    for (const { see } of this.stores) see()
    try {
      await reply
      write.outcome = "Success"
    } catch (error) {
      write.outcome = (error as { readonly _tag: string })._tag
    }
    write.settledAt = ++this.step
    for (const { see } of this.stores) see()
    return write
  }

  /** Writes in bursts, with several messages in flight at once, for as long as `goesOn` says. */
  async keepWriting(roll: (bound: number) => number, goesOn: () => boolean): Promise<void> {
    const names = ["Clear", "Ignore", "Ignore", "Decline", "Decline", "Forbid"] as const
    while (goesOn()) {
      const burst = Array.from({ length: 1 + roll(5) }, () => this.write(names[roll(20)] ?? "Append", roll(2) === 0))
      if (roll(12) === 0) this.openStores(roll(2) === 0)
      await Promise.all(burst)
      await setTimeout(roll(80))
    }
  }
}

/** Follows the view on one node with a stock JSON Patch library, and shares no code with weft. */
export class RawWatcher implements Witness {
  readonly teams = TEAMS
  readonly writes = []
  readonly predicts = false
  readonly sightings: Array<Sighting> = []
  readonly problems: Array<unknown> = []
  readonly name: string
  team: Team = "red"
  /** Undefined while it has no watch. */
  held: { readonly epoch: string; readonly revision: number; readonly value: Ids } | undefined = undefined
  /** How many patches came as operations. */
  patches = 0
  private send: (id: string, method: string, params: object, meta?: object) => void = () => {}
  private resend = (): void => {}
  private requests = 0

  constructor(name: string) {
    this.name = name
  }

  /** Connects, and watches until the node ends. */
  connect(url: string, wire: WireLog): void {
    const socket = new WebSocket(url)
    const { onSent, onReceived } = wire.connection()
    this.held = undefined
    socket.on("error", () => {})
    socket.on("open", () => {
      this.send = (id, method, params, meta) => {
        const text = JSON.stringify({ jsonrpc: "2.0", id, method, params, meta })
        onSent(text)
        socket.send(text)
      }
      this.changeTeam()
      this.watch()
    })
    socket.on("message", (data: Buffer) => {
      onReceived(data.toString())
      try {
        this.receive(JSON.parse(data.toString()))
      } catch (error) {
        this.problems.push(error)
      }
    })
  }

  /** Renews its token with one for the other team. */
  changeTeam(): void {
    this.team = this.team === "red" ? "blue" : "red"
    this.send(`hello ${this.requests++}`, "rpc.hello", { token: `raw ${this.team}` })
  }

  /** Sends a message. It sends it again only if it is refused, and not if the connection is lost. */
  write(name: MessageName, id: string): void {
    this.resend = () => this.send("write", `List.${name}`, { key: KEY, input: { id } }, { once: id })
    this.resend()
  }

  private watch(): void {
    this.send("watch", "rpc.watch", { actor: "List", key: KEY, view: "ids" })
  }

  // oxlint-disable-next-line typescript/no-explicit-any
  private receive({ id, method, params, result }: any): void {
    if (method === "rpc.revoked" || (id === "watch" && result === undefined)) return this.watch()
    if (id === "write" && result === undefined) return void setTimeout(100).then(this.resend)
    if (id === "watch") this.held = result
    else if (method !== "rpc.patch") return
    else if (params.ops === undefined) this.held = params
    else {
      const { epoch, revision, value } = this.held!
      if (params.base !== revision) throw new Error(`A patch on ${params.base} came after revision ${revision}.`)
      this.held = {
        epoch,
        revision: params.revision,
        value: jsonPatch.applyPatch(value, params.ops, true, false).newDocument
      }
      this.patches++
    }
    this.sightings.push({ at: this.sightings.length, state: { _tag: "Live", ...this.held! } })
  }
}
