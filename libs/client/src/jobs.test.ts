// The client's jobs against a scripted server, for the answers and timings that a real one seldom gives.
import { expect, it } from "@effect/vitest"
import { Effect, Schema } from "effect"
import { Contract, Job } from "weft"
import { Client } from "weft/client"
import { idle, pass, type Peer, read, scriptedServer, type Sent, start } from "../../../test/support/scriptedServer.ts"

const Write = Job.make("Write", { input: Schema.String, item: Schema.String, result: Schema.Int })
const App = Contract.make("app", { jobs: [Write] })

const setUp = Effect.fnUntraced(function* (streamCredit = 32) {
  const { peers, options } = scriptedServer()
  const client = yield* Client.make(App, { ...options, minDelay: 10, maxDelay: 10, streamCredit })
  yield* idle
  const next = Effect.map(pass(10), () => peers.at(-1)!.welcome())
  return { job: client.job(Write, "k"), peer: peers[0].welcome(), next }
})

const send = (peer: Peer, { id }: Sent, ...values: Array<number | object>) => {
  for (const value of values) {
    peer.notify("rpc.item", { id, value: typeof value === "number" ? { offset: value, item: `w${value}` } : value })
  }
}
const done = { end: { status: "done", result: 7 } }
const follows = (peer: Peer) => peer.take().filter(({ method }) => method === "Write.follow")
const offsets = (updates: Array<Job.Update<typeof Write>>) =>
  updates.map((update) => (update._tag === "Item" ? update.offset : update.end.status))

it.effect.each([
  ["unavailable", (peer: Peer, request: Sent) => peer.refuse(request, -32006)],
  ["an unknown outcome", (peer: Peer, request: Sent) => peer.refuse(request, -32007)],
  ["a defect", (peer: Peer, request: Sent) => peer.refuse(request, -32603, { ref: "r" })],
  ["a reply without an end", (peer: Peer, request: Sent) => peer.reply(request, null)]
] as const)("follows again from its last offset after %s", ([, cut]) =>
  Effect.gen(function* () {
    const { job, peer } = yield* setUp()
    const reader = yield* read(job.follow({ after: 1 }))
    const [first] = follows(peer)
    send(peer, first, 2, 3)
    cut(peer, first)
    yield* pass(250)
    const again = follows(peer)
    expect([first, ...again].map(({ params }) => params)).toEqual([1, 3].map((after) => ({ key: "k", after })))
    send(peer, again[0], 4, done)
    yield* idle
    expect([offsets(reader.items), reader.outcome]).toEqual([[2, 3, 4, "done"], "done"])
  })
)

it.effect("waits out an outage of any length", () =>
  Effect.gen(function* () {
    const { job, peer, next } = yield* setUp()
    const reader = yield* read(job.follow())
    send(peer, follows(peer)[0], 1)
    peer.close()
    for (let minutes = 0; minutes < 3; minutes++) yield* pass(60_000)
    const later = yield* next
    send(later, follows(later)[0], 2, done)
    yield* idle
    expect(offsets(reader.items)).toEqual([1, 2, "done"])
  })
)

it.effect.each([
  ["an item is skipped", 3],
  ["an item is repeated", 1],
  ["an item does not decode", { offset: 2, item: 2 }],
  ["the end does not decode", { end: { status: "done", result: "many" } }]
] as const)("fails visibly if %s", ([, wrong]) =>
  Effect.gen(function* () {
    const { job, peer } = yield* setUp()
    const reader = yield* read(job.follow())
    send(peer, follows(peer)[0], 1, wrong)
    yield* pass(60_000)
    expect([offsets(reader.items), reader.outcome, follows(peer)]).toEqual([[1], "InvalidReply", []])
  })
)

it.effect("reports a defect that keeps coming back", () =>
  Effect.gen(function* () {
    const { job, peer } = yield* setUp()
    const reader = yield* read(job.follow())
    for (let attempt = 0; attempt < 4; attempt++) {
      peer.refuse(follows(peer)[0], -32603, { ref: "r" })
      yield* pass(10_000)
    }
    expect(reader.outcome).toBe("ServerDefect")
  })
)

it.effect("asks no more once its reader has gone", () =>
  Effect.gen(function* () {
    const { job, peer } = yield* setUp()
    const reader = yield* read(job.follow())
    peer.refuse(follows(peer)[0], -32007)
    reader.stop()
    yield* pass(60_000)
    expect(peer.take()).toEqual([])
  })
)

it.effect("sends a start and a cancel again after a reconnect, in order", () =>
  Effect.gen(function* () {
    const { job, peer, next } = yield* setUp()
    const both = [yield* start(job.start("hi")), yield* start(job.cancel())]
    peer.close()
    const later = yield* next
    const sent = later.take()
    expect(sent).toMatchObject([
      { method: "Write.start", params: { key: "k", input: "hi" } },
      { method: "Write.cancel", params: { key: "k" } }
    ])
    for (const request of sent) later.reply(request, null)
    yield* idle
    expect(both.map(({ outcome }) => outcome)).toEqual([undefined, undefined])
  })
)

it.effect("a store asks for an absent job less and less often, and at once when this client starts it", () =>
  Effect.gen(function* () {
    const { job, peer } = yield* setUp()
    yield* job.watch()
    let asked = 0
    for (let seconds = 0; seconds < 60; seconds++) {
      for (const request of follows(peer)) {
        asked++
        peer.refuse(request, -32004)
      }
      yield* pass(1000)
    }
    expect(asked).toBeGreaterThan(6)
    expect(asked).toBeLessThan(18)
    peer.take()
    yield* start(job.start("hi"))
    peer.reply(peer.take()[0], null)
    expect(follows(peer)).toHaveLength(1)
  })
)
