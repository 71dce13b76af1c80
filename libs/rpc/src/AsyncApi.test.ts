import { readFileSync } from "node:fs"
import { Parser } from "@asyncapi/parser"
import { Ajv } from "ajv"
import { Schema } from "effect"
import { expect, it, vi } from "vitest"
import { Actor, AsyncApi, Call, Contract, Job, Topic } from "weft"
import { z } from "zod"
import { Reference, Refused } from "../../../test/reference/contract.ts"
import { Canvas } from "../../../test/support/cursors.ts"

interface Tree {
  readonly children: ReadonlyArray<Tree>
}
const Tree: Schema.Codec<Tree> = Schema.Struct({ children: Schema.Array(Schema.suspend(() => Tree)) }).annotate({
  identifier: "A tree/é"
})
const ZodTree: z.ZodType<Tree> = z.object({ children: z.array(z.lazy(() => ZodTree)).describe("Its branches") })
const Line = Schema.Struct({
  text: Schema.String.annotate({ description: "What was said" }),
  at: Schema.Date,
  place: Schema.optional(Schema.Tuple([Schema.Number, Schema.BigInt])),
  $ref: Schema.String
})
const opaque = { decode: String, encode: String }
const Room = Actor.make("Room", { Post: Call.make({ input: Line }), Wipe: Call.make() }, { description: "One room" })
const Forest = Contract.make("forest", {
  description: "Trees",
  calls: {
    Grow: Call.make({ input: Tree, output: ZodTree, description: "Adds a ring", idempotent: true }),
    "a b": Call.stream({ input: z.object({ tree: ZodTree, at: z.date() }), output: opaque }),
    "a/b": Call.make({ output: z.tuple([z.string().meta({ id: "Name" }), z.null()]) })
  },
  topics: [Topic.make("lines", { event: Line, presence: ZodTree, description: "Talk" })],
  actors: [Actor.expose(Room, ["Post"])]
})

const Chores = Contract.make("chores", {
  jobs: [
    Job.make("Bare"),
    Job.make("Plant é", { input: Tree, item: ZodTree, result: Line, error: Refused, description: "Takes years" })
  ]
})

const parser = new Parser()
const errorsOf = async (document: object) =>
  (await parser.validate(JSON.stringify(document))).filter(({ severity }) => severity < 1)

const document: any = AsyncApi.make(Forest, { version: "2.1.0", url: "wss://example.com:8443/forest" })
const follow = ({ $ref }: any) =>
  $ref
    .split("/")
    .slice(1)
    .reduce((node: any, key: string) => node[key], document)

it.each([Reference, Forest, Canvas, Chores, Contract.make("empty", {})])(
  "the AsyncAPI parser accepts $name",
  async (contract) => {
    expect(await errorsOf(AsyncApi.make(contract))).toEqual([])
  }
)

it("names the server and the version", async () => {
  expect(document.info).toEqual({ title: "forest", version: "2.1.0", description: "Trees" })
  expect(document.servers.main).toEqual({ host: "example.com:8443", protocol: "wss" })
  expect(document.channels.rpc.address).toBe("/forest")
  expect(await errorsOf(document)).toEqual([])
})

it("the parser would notice a schema that is missing", async () => {
  expect(await errorsOf({ ...document, components: {} })).not.toEqual([])
})

it("lists each member once, with its description, and no message that is not exposed", () => {
  const members = Object.values<any>(document.operations).filter((operation) => operation["x-weft"])
  expect(members.map((one) => [one["x-weft"].kind, one.title, one.description])).toEqual([
    ["call", "Grow", "Adds a ring"],
    ["stream", "a b", undefined],
    ["call", "a/b", undefined],
    ["topic", "lines", "Talk"],
    ["message", "Room.Post", undefined]
  ])
  expect(members[4].tags).toEqual([{ name: "Room", description: "One room" }])
  expect(JSON.stringify(document)).not.toContain("Wipe")
})

it("describes the JSON that travels, with its annotations", () => {
  const { properties } = follow(document.operations["topic.lines"]["x-weft"].event)
  expect(properties.text).toEqual({ type: "string", description: "What was said" })
  expect(properties.at.type).toBe("string")
})

it("a recursive schema refers to itself, from either library", () => {
  const { input, output } = document.operations["call.Grow"]["x-weft"]
  const tree = follow(follow(input))
  expect(follow(tree.properties.children.items)).toBe(tree)
  expect(follow(output).properties.children).toMatchObject({ description: "Its branches", items: { allOf: [output] } })
})

it("keeps the description of a value that JSON holds in another form", async () => {
  class Lot extends Schema.Class<Lot>("Lot")(
    { price: Schema.Number.annotate({ description: "In euros" }) },
    { description: "One lot" }
  ) {}
  const Sale: Schema.Codec<unknown> = Schema.Struct({
    lots: Schema.Array(Lot),
    at: Schema.optional(Schema.Date.annotate({ description: "When it ends" })),
    bids: Schema.Record(Schema.String, Schema.BigInt.annotate({ description: "In cents" })),
    next: Schema.optionalKey(Schema.suspend(() => Sale))
  })
  const sale = AsyncApi.make(Contract.make("sale", { calls: { Get: Call.make({ output: Sale }) } }))
  const found = JSON.stringify(sale.components).match(/(?<="description":")[^"]+/g)
  expect(new Set(found)).toEqual(new Set(["In euros", "One lot", "When it ends", "In cents"]))
  expect(await errorsOf(sale)).toEqual([])
})

/** Returns a function that names the messages of a contract's document which some JSON is valid against. */
const matcherOf = (contract: Contract.Any) => {
  const { channels, components }: any = AsyncApi.make(contract)
  const payloads = Object.entries<any>(channels.rpc.messages).map(([name, { payload }]) => [name, payload] as const)
  const ajv = new Ajv({ strict: false, validateFormats: false })
  ajv.addSchema({ components, definitions: Object.fromEntries(payloads) }, "document")
  return (json: unknown) =>
    payloads.map(([name]) => name).filter((name) => ajv.validate(`document#/definitions/${name}`, json))
}

it("each message of a recorded conversation matches exactly one in the document", () => {
  const matches = matcherOf(Reference)
  const recording = readFileSync(new URL("../../../test/formats/fixtures/wire-1.txt", import.meta.url), "utf8")
  // These four talk to the reference contract.
  const lines = [...recording.matchAll(/^(?:ann|bob|cat|joe) ([<>&]) ([[{].*)$/gm)]
  const meantToBeRefused = /Missing|"missing"|"tags":\[7\]|"n":"two"|"id":4}|^\[\]$/
  const messages = lines.filter(([, way, text]) => way !== ">" || !meantToBeRefused.test(text))
  expect(messages.length).toBeGreaterThan(80)
  for (const [, , text] of messages) {
    expect(matches(JSON.parse(text.replaceAll('"<number>"', "1"))), text).toHaveLength(1)
  }
})

it("describes what a client tracks apart from what others see, and no event where there is none", () => {
  const matches = matcherOf(Canvas)
  const about = (method: string, params: object) =>
    matches({ jsonrpc: "2.0", method, params: { topic: "cursors", key: "a", ...params } })
  const join = (member: object) => about("rpc.presence", { joins: [{ id: "c1", ...member }], leaves: [] })
  expect(about("rpc.track", { value: { x: 1 } })).toEqual(["topic.cursors.track.request"])
  expect(join({ userId: "ann", value: { x: 1, name: "Ann" } })).toEqual(["topic.cursors.presence"])
  expect(join({ userId: 7, value: { x: 1, name: "Ann" } })).toEqual([])
  expect(join({ value: { x: 1 } })).toEqual([])
  expect(about("rpc.event", { offset: 1, value: null })).toEqual([])
})

it("each recorded message about a view matches exactly one in the document", () => {
  const matches = matcherOf(Reference)
  const recording = readFileSync(new URL("../../../test/formats/fixtures/wire-3.txt", import.meta.url), "utf8")
  const messages = [...recording.matchAll(/^(?:ann|bob) [<>&] (\{.*)$/gm)].map(([, text]) => text)
  expect(messages.length).toBeGreaterThan(20)
  for (const text of messages) expect(matches(JSON.parse(text.replaceAll('"<number>"', "1"))), text).toHaveLength(1)
})

it("lists each exposed view with its schema, and says nothing of views where none is exposed", async () => {
  const Wood = Actor.make("Wood", {}, { views: { tallest: ZodTree, secret: Schema.String } })
  const exposing = (...views: Array<"tallest">) =>
    Contract.make("wood", { actors: [Actor.expose(Wood, [], { views })] })
  const wood: any = AsyncApi.make(exposing("tallest"))
  const value = { $ref: "#/components/schemas/view.Wood.tallest.value" }
  expect(wood.operations["view.Wood.tallest"]["x-weft"]).toEqual({
    kind: "view",
    actor: "Wood",
    name: "tallest",
    value
  })
  expect(wood.components.schemas["view.Wood.tallest.value"].required).toEqual(["children"])
  expect(JSON.stringify(wood)).not.toContain("secret")
  expect(await errorsOf(wood)).toEqual([])
  expect(AsyncApi.make(exposing())).toEqual(AsyncApi.make(Contract.make("wood", {})))

  const matches = matcherOf(exposing("tallest"))
  const named = (method: string, params: object) =>
    matches({ jsonrpc: "2.0", method, params: { actor: "Wood", key: "a", view: "tallest", ...params } })
  expect(named("rpc.patch", { epoch: "e", revision: 1, value: { children: [] } })).toHaveLength(1)
  expect(named("rpc.patch", { epoch: "e", revision: 1, value: "not a tree" })).toEqual([])
  expect(named("rpc.revoked", { reason: "No.", error: { code: -32003, message: "No." } })).toHaveLength(1)
})

it("describes the protocol's own messages", () => {
  const matches = matcherOf(Reference)
  const named = (method: string, params?: object) => matches({ jsonrpc: "2.0", method, params })
  expect(named("rpc.beat")).toEqual(["rpc.beat.notification"])
  expect(named("rpc.hello", { token: "t", waitForCalls: false })).toEqual(["rpc.hello.request"])
  expect(named("rpc.hello", { waitForCalls: "no" })).toEqual([])
  expect(named("rpc.untrack", { topic: "lines", key: "a" })).toEqual(["topic.lines.untrack.request"])
  expect(named("rpc.untrack", { topic: "totals", key: "a" })).toEqual(["topic.totals.untrack.request"])
})

it("answers that look alike are one message, which each of their operations lists", () => {
  const Busy = Schema.TaggedStruct("Busy", {})
  const alike = () => Call.make({ output: Schema.NullOr(Tree), error: Busy })
  const contract = Contract.make("alike", {
    calls: {
      First: alike(),
      Second: alike(),
      Nothing: Call.make({ output: Schema.Void }),
      Up: Call.stream({ output: Schema.Int }),
      Down: Call.stream({ output: Schema.Int })
    },
    topics: ["a", "b"].map((name) => Topic.make(name, { event: Schema.Literal(name), presence: Schema.Literal(name) }))
  })
  const matches = matcherOf(contract)
  const { operations }: any = AsyncApi.make(contract)
  for (const [json, ...keys] of [
    [{ id: 1, result: null }, "call.First", "call.Second", "call.Nothing", "call.Up", "topic.a.track"],
    [{ id: 1, result: { children: [] } }, "call.First", "call.Second"],
    [{ id: 1, error: { code: 1, message: "Busy", data: { _tag: "Busy" } } }, "call.First", "call.Second"],
    [{ method: "rpc.item", params: { id: 1, value: 1 } }, "call.Up", "call.Down"],
    [{ id: 1, result: { epoch: "e", events: [] } }, "topic.a.history", "topic.b.history"],
    [{ id: 1, result: { epoch: "e", offset: 0, resumed: true, members: [] } }, "topic.a.subscribe", "topic.b.subscribe"]
  ] as const) {
    const names = matches({ jsonrpc: "2.0", ...json })
    expect(names, JSON.stringify(json)).toHaveLength(1)
    const $ref = `#/channels/rpc/messages/${names[0]}`
    for (const key of keys) expect(operations[key].reply.messages, key).toContainEqual({ $ref })
  }
})

it("describes a contract that another copy of weft made", async () => {
  vi.resetModules()
  const other = await import("./AsyncApi.ts")
  expect(other.make).not.toBe(AsyncApi.make)
  expect(other.make(Reference)).toEqual(AsyncApi.make(Reference))
})

it("each recorded message about a job, a lease or a mark matches exactly one in the document", () => {
  const matches = matcherOf(Reference)
  const recording = readFileSync(new URL("../../../test/formats/fixtures/wire-4.txt", import.meta.url), "utf8")
  const messages = [...recording.matchAll(/^(?:ann|bob|cat|max|ned) [<>&] (\{.*)$/gm)].map(([, text]) => text)
  expect(messages.length).toBeGreaterThan(20)
  for (const text of messages) expect(matches(JSON.parse(text.replaceAll('"<number>"', "1"))), text).toHaveLength(1)
})

it.each([
  [{ status: "done", result: null }, 1],
  [{ status: "failed", error: { _tag: "Refused" } }, 1],
  [{ status: "failed", ref: "a" }, 1],
  [{ status: "failed", error: { _tag: "Other" } }, 0],
  [{ status: "done", result: 1 }, 0]
])("a job's end %j matches %i messages", (end, count) => {
  const item = { jsonrpc: "2.0", method: "rpc.item", params: { id: 1, value: { end } } }
  expect(matcherOf(Chores)(item)).toHaveLength(count)
})
