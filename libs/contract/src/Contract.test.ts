import { execFileSync } from "node:child_process"
import { Result, Schema } from "effect"
import { describe, expect, it } from "vitest"
import { Actor, Call, Contract, Job, Topic } from "weft"
import { compile, loadCompiler } from "./internal/codecs/compile.ts"

const event = Schema.String

it.each([
  [() => Topic.make("a.b", { event }), '"a.b" holds a dot'],
  [() => Topic.make("", { event }), "non-empty"],
  [() => Topic.make("a", { event, history: { size: -1 } }), "history.size"],
  [() => Topic.make("a", { event, history: { ttl: 0 } }), "history.ttl"],
  [() => Topic.make("a", { event, history: { ttl: NaN } }), "history.ttl"],
  [() => Topic.make("a", { event, history: { ttl: "2 mins" as never } }), "history.ttl"],
  [() => Topic.make("a", { event, slow: "drop" as never }), 'not "drop"'],
  [() => Topic.make("a", { event: {} as never }), "must be a Schema"],
  [() => Topic.make("a", {} as never), 'The event of topic "a" must be a Schema'],
  [() => Topic.make("a", { event: undefined as never, presence: event }), 'The event of topic "a" must be a Schema'],
  [() => Topic.make("a", { event, presenceInput: event } as never), 'The presence of topic "a" must be a Schema'],
  [() => Call.make({ input: Schema.String }), "must encode to an object"],
  [() => Call.make({ input: Schema.Array(event) }), "must encode to an object"],
  [() => Call.make({ input: Schema.NullOr(Schema.Struct({ event })) }), "must encode to an object"],
  [() => Contract.make("a", { calls: { rpc: Call.make() } }), "reserved"],
  [() => Contract.make("a", { calls: { Say: event as never } }), "with Call.make"],
  [
    () => Contract.make("a", { topics: [Topic.make("t", { event }), Topic.make("t", { event })] }),
    'two topics named "t"'
  ]
])("a bad definition throws (%#)", (define: () => unknown, message) => {
  expect(define).toThrow(message)
})

it("a class, a record and a union of structs can be inputs", () => {
  class Draft extends Schema.Class<Draft>("Draft")({ event }) {}
  for (const input of [Draft, Schema.Record(event, event), Schema.Union([Draft, Schema.Struct({ n: event })])]) {
    expect(Call.make<unknown>({ input }).input.decode({ event: "x" })).toMatchObject({ success: { event: "x" } })
  }
})

it("a topic keeps 256 events for 2 minutes unless told otherwise", () => {
  expect(Topic.make("a", { event })).toMatchObject({ history: { size: 256, ttlMillis: 120_000 }, slow: "catchUp" })
  expect(Topic.make("a", { event, history: { ttl: "1 second" } }).history).toEqual({ size: 256, ttlMillis: 1000 })
})

describe.each(["interpreted", "compiled"])("a codec that is %s", (mode) => {
  const codecOf = async (event: Schema.Codec<any, any>) => {
    const codec = Topic.make("t", { event }).event
    if (mode === "compiled") compile(codec)
    await loadCompiler()
    return codec
  }
  const issuesOf = async (schema: Schema.Codec<any, any>, json: unknown) =>
    Result.getOrThrow(Result.flip((await codecOf(schema)).decode(json)))

  it("carries values that JSON lacks", async () => {
    const codec = await codecOf(Schema.Struct({ at: Schema.Date, big: Schema.BigInt, n: Schema.Number }))
    const value = { at: new Date(5), big: 2n ** 70n, n: Infinity }
    const text = JSON.stringify(Result.getOrThrow(codec.encode(value)))
    expect(Result.getOrThrow(codec.decode(JSON.parse(text)))).toEqual(value)
  })

  it("strips what the schema does not declare, both ways", async () => {
    const codec = await codecOf(Schema.Struct({ users: Schema.Array(Schema.Struct({ name: Schema.String })) }))
    const value = { users: [{ name: "a", password: "x" }], secret: 1 }
    expect(Result.getOrThrow(codec.encode(value))).toEqual({ users: [{ name: "a" }] })
    expect(Result.getOrThrow(codec.decode(value))).toEqual({ users: [{ name: "a" }] })
  })

  it("strips everything for a struct without fields", async () => {
    expect(Result.getOrThrow((await codecOf(Schema.Struct({}))).encode({ secret: 1 }))).toEqual({})
  })

  it("lists every issue of a small value", async () => {
    const issues = await issuesOf(Schema.Struct({ a: event, b: Schema.Array(event) }), { b: ["", 1] })
    expect(issues.map(({ path }) => path)).toEqual([["a"], ["b", 1]])
  })

  it("stops at the first of a million violations", async () => {
    let checks = 0
    const never = Schema.String.check(Schema.makeFilter(() => (checks++, false)))
    expect(await issuesOf(Schema.Array(never), Array(1e6).fill(""))).toHaveLength(1)
    expect(checks).toBeLessThan(5)
  })

  it("bounds the number and size of issues", async () => {
    const json = Object.fromEntries(Array.from({ length: 100 }, (_, index) => [`${index}`.padEnd(10_000, "k"), 1]))
    const issues = await issuesOf(Schema.Record(event, event), json)
    expect(issues).toHaveLength(16)
    expect(JSON.stringify(issues).length).toBeLessThan(2000)
  })
})

it("a compiled codec works where code generation is forbidden", () => {
  const program = `
    import * as Schema from "effect/Schema"
    import { Call } from "weft"
    import { compile, loadCompiler } from "./internal/codecs/compile.ts"
    const { input } = Call.make({ input: Schema.Struct({ a: Schema.String }) })
    compile(input)
    await loadCompiler()
    console.log(input.decode({ a: "x" })._tag, input.decode({})._tag)`
  const flags = ["--disallow-code-generation-from-strings", "--conditions=weft-source", "--input-type=module"]
  const output = execFileSync(process.execPath, [...flags, "-e", program], {
    cwd: import.meta.dirname,
    encoding: "utf8"
  })
  expect(output).toBe("Success Failure\n")
})

it("a contract lists jobs, each under a name that no other job or actor has", () => {
  const [Export, Other] = [Job.make("Export"), Job.make("Export")]
  const part = Contract.make("part", { jobs: [Export] })
  expect(Contract.merge("app", [part, part]).jobs).toEqual([Export])
  expect(() => Contract.merge("app", [part, Contract.make("b", { jobs: [Other] })])).toThrow("different jobs")
  expect(() => Contract.make("a", { jobs: [Export, Other] })).toThrow("Rename one")
  const actors = [Actor.expose(Actor.make("Export", { start: Call.make() }), ["start"])]
  expect(() => Contract.make("a", { jobs: [Export], actors })).toThrow("Rename one")
  expect(() => Contract.make("a", { jobs: actors as never })).toThrow("Job.make")
})

describe("Contract.merge", () => {
  const Ping = Call.make()
  const Lines = Topic.make("lines", { event })
  const Room = Actor.make("Room", { Post: Call.make(), Close: Call.make() }, { views: { title: event } })
  const chat = Contract.make("chat", { calls: { Ping }, topics: [Lines], actors: [Actor.expose(Room, ["Post"])] })

  it("holds the members of every part, and those that parts share once", () => {
    const Buy = Call.make()
    const Sales = Topic.make("sales", { event })
    const actors = [Actor.expose(Room, ["Post"])]
    const shop = Contract.make("shop", { calls: { Ping, Buy }, topics: [Sales, Lines], actors })
    expect(Contract.merge("app", [chat, shop], { description: "Both." })).toEqual(
      Contract.make("app", { calls: { Ping, Buy }, topics: [Lines, Sales], actors, description: "Both." })
    )
  })

  it.each<[Parameters<typeof Contract.make>[1], string]>([
    [{ calls: { Ping: Call.make() } }, 'have different calls named "Ping"'],
    [{ topics: [Topic.make("lines", { event })] }, 'have different topics named "lines"'],
    [{ actors: [Actor.expose(Actor.make("Room", { Post: Ping }), ["Post"])] }, 'have different actors named "Room"'],
    [{ actors: [Actor.expose(Room, ["Post", "Close"])] }, 'expose different messages or views of the actor "Room"'],
    [{ actors: [Actor.expose(Room, ["Post"], { views: ["title"] })] }, "expose different messages or views"]
  ])("names the two parts that clash (%#)", (members, clash) => {
    const parts: Array<Contract.Any> = [chat, Contract.make("other", members)]
    expect(() => Contract.merge("app", parts)).toThrow(`Contract "app": its parts "chat" and "other" ${clash}`)
  })

  it.each([[chat], [[chat, Lines]], [[undefined]]])("refuses what is not an array of contracts (%#)", (parts) => {
    expect(() => Contract.merge("app", parts as never)).toThrow("an array of contracts")
  })
})
