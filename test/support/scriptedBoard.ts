// An actor with views, and a client whose server sends only the results, patches and replies that a test tells it to.
import { Effect, Schema } from "effect"
import { Actor, Call, Contract } from "weft"
import { type AskOptions, Client, type ViewState, type WatchOptions } from "weft/client"
import { idle, Muted, pass, type Peer, scriptedServer, type Sent, start } from "./scriptedServer.ts"

const Letter = Schema.Struct({ letter: Schema.String })
const Card = Schema.Struct({ title: Schema.String, due: Schema.Date })
export const Board = Actor.make(
  "Board",
  { Add: Call.make({ input: Letter, output: Schema.String, error: Muted }), Other: Call.make({ input: Letter }) },
  { views: { letters: Schema.Array(Schema.String), cards: Schema.Array(Card) } }
)
export const Boards = Contract.make("boards", {
  actors: [Actor.expose(Board, ["Add", "Other"], { views: ["letters", "cards"] })]
})
export const address = { actor: "Board", key: "k", view: "letters" }

type Letters = ReadonlyArray<string>

/** A state in brief, such as "Live ab". */
export const brief = (state: ViewState<Letters>): string =>
  `${state._tag} ${state._tag === "Failed" ? state.error._tag : (state.value ?? []).join("")}`.trim()

/** Requests are named by their method, or by the letter in their input. */
class BoardServer {
  peer: Peer
  private revision = 0
  private unanswered: Array<Sent> = []

  constructor(peer: Peer) {
    this.peer = peer
  }

  /** Removes and returns all that the client has sent and the test has not looked at. */
  take() {
    return [...this.unanswered.splice(0), ...this.peer.take()]
  }

  /** Removes and returns the first request of this name. */
  next(name: string) {
    this.unanswered = this.take()
    const index = this.unanswered.findIndex(({ method, params }) => method === name || params.input?.letter === name)
    if (index < 0) throw new Error(`The client has not sent ${name}.`)
    return this.unanswered.splice(index, 1)[0]
  }

  reply(name: string, result: unknown = "done") {
    const request = this.next(name)
    this.peer.reply(request, result)
    return request
  }

  refuse(name: string, code: number, data?: unknown) {
    this.peer.refuse(this.next(name), code, data)
  }

  /** Answers the watch of `letters`. */
  result(letters: string) {
    return this.reply("rpc.watch", { epoch: "e", revision: ++this.revision, tag: letters, value: letters.split("") })
  }

  patch(params: object) {
    this.peer.notify("rpc.patch", { ...address, ...params })
  }

  append(value: unknown) {
    this.patch({ base: this.revision, revision: ++this.revision, ops: [{ op: "add", path: "/-", value }] })
  }

  revoke(error?: object) {
    this.peer.notify("rpc.revoked", { ...address, reason: "Why.", error })
  }
}

/** A client that is signed in. */
export const scriptedBoard = Effect.gen(function* () {
  const { peers, options } = scriptedServer()
  const client = yield* Client.make(Boards, { ...options, minDelay: 10, maxDelay: 10 })
  const server = new BoardServer(peers[0].welcome())

  /** Opens a store of `letters`. `seen` gets each state that it emits, in brief. */
  const open = Effect.fnUntraced(function* (options: WatchOptions<Letters, { Add: typeof Letter.Type }> = {}) {
    const store = yield* client.watch(Board, "k", "letters", options)
    const seen: Array<string> = []
    store.subscribe((state) => seen.push(brief(state)))
    return { ...store, seen }
  })

  /** Cuts the connection, unless the test has, and signs the client in on the next. */
  const reconnect = Effect.fnUntraced(function* () {
    if (!server.peer.closed) server.peer.close()
    server.take()
    yield* pass(10)
    server.peer = peers.at(-1)!.welcome()
    yield* idle
  })

  const board = client.actor(Board, "k")
  const add = (letter: string, options?: AskOptions) => start(board.Add({ letter }, options))
  const other = (letter: string, options?: AskOptions) => start(Effect.as(board.Other({ letter }, options), "done"))
  return { client, server, open, reconnect, add, other }
})
