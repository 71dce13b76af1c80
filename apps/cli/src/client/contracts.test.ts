import { expect, it, layer } from "@effect/vitest"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { Actor, AsyncApi, Call, Contract, Job, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { Jobs } from "weft/jobs"
import { Route, SignInRefused } from "weft/server"
import { startRelay } from "../../../../test/support/relay.ts"
import { echoRoute, startServer } from "../../../../test/support/server.ts"
import { runWeft, startWeft } from "../../../../test/support/weftCommand.ts"
import { showContract } from "./showContract.ts"

class SoldOut extends Schema.TaggedError<SoldOut>()("SoldOut", { left: Schema.Int }) {}
const Amount = Schema.Struct({ n: Schema.Int })
const Prices = Topic.make("prices", { event: Schema.Int, history: { size: 2 } })
const Till = Actor.make("Till", { Add: Call.make({ input: Amount, output: Schema.Int }) })
const Print = Job.make("Print", { input: Schema.Array(Schema.String), item: Schema.String, error: SoldOut })
const Shop = Contract.make("shop", {
  calls: {
    Buy: Call.make({ input: Amount, error: SoldOut, description: "Takes some." }),
    Count: Call.stream({ input: Amount, output: Schema.Int })
  },
  topics: [Prices],
  actors: [Actor.expose(Till, ["Add"])],
  jobs: [Print]
})

const TillLive = Actors.layer(Till, {
  state: Amount,
  initial: () => ({ n: 0 }),
  on: { Add: ({ n }, self) => Effect.map(self.set({ n: self.state.n + n }), () => self.state.n) }
})

const PrintLive = Jobs.layer(Print, { run: (lines) => (lines.length > 0 ? Stream.fromIterable(lines) : Stream.never) })

const shop = Route.contract("/", Shop, {
  discover: true,
  authenticate: ({ token }) =>
    token === "s3cret" ? Effect.succeed({ id: "ann", user: "ann" }) : Effect.fail(new SignInRefused({ reason: "No." })),
  calls: { Buy: () => Effect.fail(new SoldOut({ left: 0 })), Count: ({ n }) => Stream.range(1, n) },
  topics: { prices: "public" },
  actors: { Till: "public" },
  jobs: { Print: "starter" }
})

const env = { WEFT_TOKEN: "s3cret" }
const failure = (text: string) => ({
  code: 1,
  stdout: "",
  stderr: expect.stringMatching(new RegExp(`^weft: .*${text}.*\n$`))
})

const serve = Effect.map(startServer({ routes: [shop, echoRoute("/echo")] }), (server) => ({
  ...server,
  weft: (command: string, ...args: Array<string>) => runWeft([command, server.url, ...args], "", env)
}))

const live = Layer.provideMerge(Layer.merge(TillLive, PrintLive), [Hub.layerMemory, ActorStore.layerMemory])

layer(live, { excludeTestServices: true })((it) => {
  it.effect("prints a stream's items as JSON lines, and ends quietly when its reader leaves", () =>
    Effect.gen(function* () {
      const { url, weft } = yield* serve
      expect(yield* weft("call", "Count", '{"n":2}')).toEqual({ code: 0, stdout: "1\n2\n", stderr: "" })
      const long = startWeft(["call", url, "Count", '{"n":100000}', "--token", "s3cret"])
      long.child.stdout.once("data", () => long.child.stdout.destroy())
      expect(yield* long.ended).toMatchObject({ code: 0, stderr: "" })
    })
  )

  it.effect("sends an actor's message once under one id", () =>
    Effect.gen(function* () {
      const { weft } = yield* serve
      const add = weft("call", "Till.Add", '{"n":2}', "--key", "a", "--once", "first")
      expect((yield* Effect.all([add, add], { concurrency: 2 })).map(({ stdout }) => stdout)).toEqual(["2\n", "2\n"])
    })
  )

  it.effect("starts a job, and prints its items as JSON lines from an offset", () =>
    Effect.gen(function* () {
      const { weft } = yield* serve
      const start = (input: string) => weft("call", "Print.start", input, "--key", "a")
      expect(yield* start(JSON.stringify(["one", "\u001b[2J\ntwo"]))).toEqual({ code: 0, stdout: "", stderr: "" })
      const [followed, again, keyless] = yield* Effect.all(
        [weft("call", "Print.follow", "--key", "a", "--after", "1"), start("[]"), weft("call", "Print.follow")],
        { concurrency: 3 }
      )
      const stdout = '{"offset":2,"item":"\\u001b[2J\\ntwo"}\n{"end":{"status":"done","result":null}}\n'
      expect(followed).toEqual({ code: 0, stdout, stderr: "" })
      expect([again, keyless]).toEqual([failure("other input.*of its own\\.(?!.)"), failure("needs --key")])
    })
  )

  it.effect("cancels a job, whose follower then fails", () =>
    Effect.gen(function* () {
      const { weft } = yield* serve
      yield* Jobs.start(Print, "b", [], { userId: "ann" })
      const both = ["Print.follow", "Print.cancel"].map((method) => weft("call", method, "--key", "b"))
      expect(yield* Effect.all(both, { concurrency: 2 })).toEqual([
        { ...failure("ended as cancelled"), stdout: '{"end":{"status":"cancelled"}}\n' },
        { code: 0, stdout: "", stderr: "" }
      ])
    })
  )

  it.effect("says in one line why a call or a subscription failed", () =>
    Effect.gen(function* () {
      const { url, weft } = yield* serve
      expect(yield* weft("call", "Buy", '{"n":1}')).toEqual(failure('Buy failed with SoldOut {"left":0}'))
      expect(yield* weft("call", "Buy", '{"n":"1"}')).toEqual(failure("input of Buy is invalid: n: "))
      expect(yield* runWeft(["call", `${url}/echo`, "Buy"])).toEqual(failure("does not answer in JSON-RPC"))
      expect(yield* weft("subscribe", "prices", "a", "--token", "wrong")).toEqual(failure("WEFT_TOKEN"))
    })
  )

  it.effect("resumes a subscription after an outage, and reports the gap after a longer one", () =>
    Effect.gen(function* () {
      const relay = yield* startRelay((yield* serve).port!)
      const hub = yield* Hub.Hub
      const weft = startWeft(["subscribe", `127.0.0.1:${relay.port}`, "prices", "tea", "--count", "4"], env)
      const outage = Effect.fnUntraced(function* (...prices: Array<number>) {
        relay.goOffline()
        for (const price of prices) yield* hub.publish(Prices, "tea", price)
        relay.goOnline()
      })
      yield* weft.printed("Subscribed after")
      yield* outage(101, 102)
      yield* weft.printed("101\n102\n")
      yield* outage(103, 104, 105)
      yield* weft.printed("Gap: events were lost")
      const stderr = expect.stringMatching(/Reconnecting[^]*Resumed after/)
      expect(yield* weft.ended).toEqual({ code: 0, stdout: "101\n102\n104\n105\n", stderr })
    })
  )

  it.effect("reports a gap only if it cannot resume from --after", () =>
    Effect.gen(function* () {
      const { weft } = yield* serve
      const [{ epoch }] = yield* Effect.forEach([1, 2, 3], (price) => Hub.publish(Prices, "rum", price))
      const after = (offset: number) =>
        weft("subscribe", "prices", "rum", "--after", `${epoch}:${offset}`, "--last", "2", "--count", "1")
      const [lost, kept] = yield* Effect.all([after(0), after(1)], { concurrency: 2 })
      expect(lost).toEqual({ code: 0, stdout: "2\n", stderr: expect.stringMatching(/^Gap: /) })
      expect(kept).toEqual({ code: 0, stdout: "2\n", stderr: `Resumed after ${epoch}:1.\n` })
    })
  )

  it.effect("prints a history that takes several messages, or one page of it", () =>
    Effect.gen(function* () {
      const Notes = Topic.make("notes", { event: Schema.String })
      const route = Route.contract("/", Contract.make("notes", { topics: [Notes] }), {
        maxMessageBytes: 1000,
        topics: { notes: "public" }
      })
      const { url } = yield* startServer({ routes: [route] })
      const notes = ["a", "b", "c", "d", "e"].map((letter) => letter.repeat(300))
      const [{ epoch }] = yield* Effect.forEach(notes, (note) => Hub.publish(Notes, "k", note))
      const history = (...flags: Array<string>) => runWeft(["history", url, "notes", "k", ...flags])
      const printed = (values: Array<unknown>) => ({
        code: 0,
        stdout: values.map((value) => `${JSON.stringify(value)}\n`).join(""),
        stderr: ""
      })
      expect(yield* history()).toEqual(printed(notes))
      expect(yield* history("--last", "3", "--before", "5", "--positions")).toEqual(
        printed([2, 3, 4].map((offset) => ({ epoch, offset, value: notes[offset - 1] })))
      )
    })
  )

  it.effect("describes a contract readably, or as AsyncAPI", () =>
    Effect.gen(function* () {
      const { weft } = yield* serve
      const { stdout } = yield* weft("describe")
      expect(stdout).toContain(
        '  Buy\n    Takes some.\n    input    { n: integer }\n    error    { _tag: "SoldOut", left: integer }'
      )
      expect(stdout).toMatch(/Stream calls\n {2}Count[^]*Actor messages\n {2}Till.Add[^]*Topics\n {2}prices/)
      expect(stdout).toContain(
        "Jobs\n  Print (.start, .follow, .cancel)\n    input    Array<string>\n    item     string"
      )
      expect(JSON.parse((yield* weft("describe", "--asyncapi")).stdout).operations).toEqual(
        AsyncApi.make(Shop).operations
      )
    })
  )
})

it("names a schema that holds itself, and does not expand it again", () => {
  const tree = { $ref: "#/components/schemas/Tree" }
  const schemas = { Tree: { type: "object", properties: { children: { type: "array", items: tree } } } }
  const operations = { a: { title: "Get", "x-weft": { kind: "call", output: tree } } }
  expect(showContract({ operations, components: { schemas } })).toContain("output   { children?: Array<Tree> }")
})

it("shows the rest of a tuple, so that a non-empty array is not taken for one item", () => {
  const calls = { Get: Call.make({ output: Schema.NonEmptyArray(Schema.String) }) }
  expect(showContract({ ...AsyncApi.make(Contract.make("list", { calls })) })).toContain("[string, ...Array<string>]")
})

it.live("says that TLS flags do nothing for a URL without TLS", () =>
  Effect.gen(function* () {
    const { port } = yield* startServer({ routes: [echoRoute("/")] })
    const { code, stderr } = yield* runWeft(["connect", `127.0.0.1:${port}`, "--insecure", "--wait", "0"])
    expect([code, stderr]).toEqual([0, expect.stringContaining("is not encrypted")])
  })
)
