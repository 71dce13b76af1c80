import * as S from "effect/Schema"
import { describe, expect, it } from "vitest"
import { Actor, AsyncApi, Call, Contract, Job, Topic } from "weft"
import { z } from "zod"
import { compare } from "./compare.ts"
import { readMembers } from "./members.ts"

type Members = Parameters<typeof Contract.make>[1]

const documentOf = (members: Members) => AsyncApi.make(Contract.make("app", members))
const linesOf = (old: unknown, now: unknown) =>
  compare(readMembers(old), readMembers(now)).map(({ verdict, place, text }) => `${verdict} ${place}: ${text}`)
const check = (old: Members, now: Members) => linesOf(documentOf(old), documentOf(now))

/** A schema of the given JSON Schema. */
const raw = (jsonSchema: object) => ({ decode: (json: unknown) => json, encode: (json: unknown) => json, jsonSchema })

class Gone extends S.TaggedError<Gone>()("Gone", { id: S.String }) {}
class Full extends S.TaggedError<Full>()("Full", {}) {}

describe("each schema is compared in the direction that its values travel", () => {
  const narrow = S.TaggedStruct("Size", { size: S.Literal("small") })
  const wide = S.TaggedStruct("Size", { size: S.Literals(["small", "large"]) })
  const exposed = (options: object) => ({
    actors: [Actor.expose(Actor.make("Box", { Put: Call.make(options) }), ["Put"])]
  })
  const places: Array<[string, "OLD" | "NEW", (schema: typeof wide) => Members]> = [
    ["call Get: input", "OLD", (input) => ({ calls: { Get: Call.make({ input }) } })],
    ["call Get: output", "NEW", (output) => ({ calls: { Get: Call.make({ output }) } })],
    ["call Get: error", "NEW", (error) => ({ calls: { Get: Call.make({ error }) } })],
    ["call Tail: input", "OLD", (input) => ({ calls: { Tail: Call.stream({ input }) } })],
    ["call Tail: output", "NEW", (output) => ({ calls: { Tail: Call.stream({ output }) } })],
    ["call Tail: error", "NEW", (error) => ({ calls: { Tail: Call.stream({ error }) } })],
    ["message Box.Put: input", "OLD", (input) => exposed({ input })],
    ["message Box.Put: output", "NEW", (output) => exposed({ output })],
    ["message Box.Put: error", "NEW", (error) => exposed({ error })],
    [
      "view Box.all: value",
      "NEW",
      (all) => ({ actors: [Actor.expose(Actor.make("Box", {}, { views: { all } }), [], { views: ["all"] })] })
    ],
    ["topic news: event", "NEW", (event) => ({ topics: [Topic.make("news", { event })] })],
    [
      "topic news: presence",
      "NEW",
      (presence) => ({ topics: [Topic.make("news", { presence, presenceInput: S.Int })] })
    ],
    [
      "topic news: presenceInput",
      "OLD",
      (presenceInput) => ({ topics: [Topic.make("news", { presence: S.Int, presenceInput })] })
    ],
    ["job Sum: input", "OLD", (input) => ({ jobs: [Job.make("Sum", { input })] })],
    ["job Sum: item", "NEW", (item) => ({ jobs: [Job.make("Sum", { item })] })],
    ["job Sum: result", "NEW", (result) => ({ jobs: [Job.make("Sum", { result })] })],
    ["job Sum: error", "NEW", (error) => ({ jobs: [Job.make("Sum", { error })] })]
  ]
  it.each(places)("%s is sent by %s", (place, sender, make) => {
    const [small, large] = [make(narrow as never), make(wide)]
    const [safe, breaking] =
      sender === "OLD" ? [check(small, large), check(large, small)] : [check(large, small), check(small, large)]
    expect(safe).toEqual([])
    expect(breaking).toEqual([expect.stringContaining(`breaks ${place}.size: ${sender} may send "large"`)])
    expect(check(small, {})).toEqual([`breaks ${place.split(":")[0]}: NEW no longer has it.`])
    expect(check({}, small)).toEqual([])
  })

  it("a presence without presenceInput travels both ways", () => {
    const [small, large] = [narrow, wide].map((presence) => ({
      topics: [Topic.make("news", { presence: presence as typeof wide })]
    }))
    expect(check(small, large)).toEqual([expect.stringContaining("presence.size: NEW may send")])
    expect(check(large, small)).toEqual([expect.stringContaining("presenceInput.size: OLD may send")])
  })
})

const call = (options: object, make: typeof Call.make | typeof Call.stream = Call.make): Members => ({
  calls: { Get: make(options) }
})
const topic = (options: object): Members => ({ topics: [Topic.make("news", options as { event: typeof S.Int })] })
const Text = S.Struct({ text: S.String })
const MaybeText = S.Struct({ text: S.optionalKey(S.String) })

it.each<[string, Members, Members, ...Array<string>]>([
  [
    "a new error",
    call({ error: Gone }),
    call({ error: S.Union([Gone, Full]) }),
    'breaks call Get: error: NEW may send { _tag: "Full" }'
  ],
  ["a first error", call({}), call({ error: Gone }), "breaks call Get: error"],
  ["no more errors", call({ error: Gone }), call({})],
  ["a first output", call({}), call({ output: Text })],
  ["no more output", call({ output: Text }), call({}), "breaks call Get: output: NEW may send null"],
  ["a first input", call({}), call({ input: Text }), "breaks call Get: input.text: NEW requires this field"],
  ["a first input that may be empty", call({}), call({ input: MaybeText })],
  ["an empty input that gains an optional field", call({ input: S.Struct({}) }), call({ input: MaybeText })],
  ["no more input", call({ input: Text }), call({}), "note call Get: input.text: NEW ignores this field"],
  [
    "a lost optional output",
    call({ output: MaybeText }),
    call({ output: S.Struct({ n: S.Int }) }),
    "note call Get: output.text"
  ],
  ["a call that streams", call({}), call({}, Call.stream), "breaks call Get: It has become a stream call"],
  [
    "a call that is no longer idempotent",
    call({ idempotent: true }),
    call({}),
    "breaks call Get: It is no longer idempotent"
  ],
  ["a call that becomes idempotent", call({}), call({ idempotent: true })],
  ["a call that becomes concurrent", call({}), call({ concurrent: true }), "note call Get: It has become concurrent"],
  [
    "another slow rule",
    topic({ event: Text }),
    topic({ event: Text, slow: "latest" }),
    'note topic news: Its slow rule has changed from "catchUp" to "latest"'
  ],
  [
    "less history",
    topic({ event: Text, history: { ttl: Infinity } }),
    topic({ event: Text, history: { size: 10, ttl: 1000 } }),
    "note topic news: Its history.size has shrunk from 256 to 10",
    "note topic news: Its history.ttlMillis has shrunk from Infinity to 1000"
  ],
  ["more history", topic({ event: Text }), topic({ event: Text, history: { size: 1000, ttl: Infinity } })],
  ["a first presence", topic({ event: Text }), topic({ event: Text, presence: Text })],
  [
    "no more presence",
    topic({ event: Text, presence: Text }),
    topic({ event: Text }),
    "breaks topic news: It no longer has presence"
  ],
  [
    "no more events",
    topic({ event: Text, presence: Text }),
    topic({ presence: Text }),
    "breaks topic news: It no longer has events"
  ]
])("judges %s", (_, old, now, ...starts) => {
  expect(check(old, now)).toEqual(starts.map((start) => expect.stringContaining(start)))
})

interface Tree {
  readonly label: unknown
  readonly children: ReadonlyArray<Tree>
}
const treeOf = (label: S.Top) => {
  const tree: S.Top = S.Struct({ label, children: S.Array(S.suspend(() => tree)) })
  return tree as S.Codec<Tree>
}
const kind = (name: string) => S.Struct({ kind: S.Literal(name) })
const undescribed = { decode: String, encode: String }
const [isShort, isWord] = [/^.?$/, /^\w+$/].map((pattern) => S.makeFilter((text: string) => pattern.test(text)))
const Id = S.String.check(S.isUUID())
const renamed = (due: S.Top) => S.Struct({ due }).pipe(S.encodeKeys({ due: "due_at" }))
const parsed = (due: S.Top) => S.fromJsonString(S.Struct({ due }))
const trimmed = (...names: Array<string>) => S.Trim.pipe(S.decodeTo(S.Literals(names)))
const refined = z.string().refine(Boolean)

it.each<[string, unknown, unknown, string | undefined]>([
  ["an integer as a number", S.Int, S.Finite, undefined],
  ["a number as an integer", S.Finite, S.Int, "breaks a fraction"],
  ["NaN as a finite number", S.Number, S.Finite, 'breaks "NaN"'],
  ["Effect's integer as zod's", S.Int, z.int(), undefined],
  ["zod's integer as Effect's", z.int(), S.Int, undefined],
  ["a bound that is excluded", z.number().min(0), z.number().positive(), "breaks 0 or less"],
  ["a few integers as literals", z.int().min(1).max(2), z.literal([1, 2]), undefined],
  ["a multiple", z.int().multipleOf(2), z.int().multipleOf(4), "breaks no multiple of 4"],
  ["a string as a literal", S.String, S.Literals(["a", "b"]), "breaks a"],
  [
    "a longer string",
    S.String.check(S.isMaxLength(9)),
    S.String.check(S.isMaxLength(5)),
    "breaks more than 5 characters"
  ],
  ["a shorter string", S.String.check(S.isMaxLength(5)), S.String.check(S.isMaxLength(9)), undefined],
  [
    "a length that Effect halves",
    S.String.check(S.isMinLength(3)),
    S.String.check(S.isMinLength(4)),
    "breaks fewer than 4"
  ],
  ["a lower least length", S.String.check(S.isMinLength(4)), S.String.check(S.isMinLength(3)), undefined],
  ["a string under a pattern", z.string(), z.string().regex(/^a/), "breaks requires the pattern"],
  ["another pattern", z.string().regex(/^a/), z.string().regex(/^b/), "unknown requires the pattern"],
  ["a literal under a pattern", z.enum(["ab", "ba"]), z.string().regex(/^a/), 'breaks "ba"'],
  ["a pattern that Effect leaves out", S.String, S.String.check(S.isPattern(/a/i)), "unknown /a/i|a string matching"],
  ["a string as a date", S.String, S.Date, "unknown Date"],
  ["a date as a string", S.Date, S.String, undefined],
  [
    "a string under a check of one's own",
    S.String,
    S.String.check(S.makeFilter((text) => text !== "")),
    "unknown a custom check"
  ],
  ["a number under a check", S.Number, S.Number.check(S.isGreaterThan(1)), "unknown greater than 1"],
  ["JSON in a string", S.fromJsonString(MaybeText), S.fromJsonString(Text), "breaks (parsed).text"],
  ["a string under one more check", S.String.check(isShort), S.String.check(isShort, isWord), "unknown check (2)"],
  ["other values under checked keys", S.Record(Id, S.String), S.Record(Id, S.Int), "breaks [*]"],
  ["narrower values under checked keys", S.Record(S.Int, S.Int), S.Record(S.Int, S.Finite), undefined],
  ["any keys as checked keys", S.Record(S.String, S.Int), S.Record(Id, S.Int), "unknown (keys): a UUID"],
  ["a string as a date under a renamed key", renamed(S.String), renamed(S.DateFromString), "unknown .due: "],
  ["fewer literals under a renamed key", renamed(S.Literals([1, 2])), renamed(S.Literals([1, 2, 3])), undefined],
  ["a string as a date inside JSON", parsed(S.String), parsed(S.DateFromString), "unknown .due: "],
  ["other literals after decoding", trimmed("a", "b"), trimmed("a", "c"), "unknown one of a, c"],
  [
    "a template's number as an integer",
    S.TemplateLiteral(["a", S.Finite]),
    S.TemplateLiteral(["a", S.Int]),
    "unknown an integer"
  ],
  ["a string as zod's date", z.string(), z.coerce.date(), "unknown type date"],
  ["a string under zod's refine", z.string(), refined, "unknown a custom check"],
  ["a string under one more refine", refined, refined.refine(Boolean), "unknown check (2)"],
  ["a refined string that gains a description", refined, refined.describe("A name").nullable(), undefined],
  ["a string in zod's pipe", z.string(), z.string().pipe(z.email()), "unknown pipe"],
  ["a list as a tuple", S.Array(S.Int), S.Tuple([S.Int]), "breaks items"],
  ["a tuple as a list", S.Tuple([S.Int, S.Int]), S.NonEmptyArray(S.Finite), undefined],
  ["a struct as a record", Text, S.Record(S.String, S.String), undefined],
  ["a record as a struct", S.Record(S.String, S.Int), MaybeText, "breaks text"],
  ["a record of other values", z.record(z.string(), z.number()), z.record(z.string(), z.int()), "breaks [*]"],
  [
    "a field in a strict object",
    z.object({ a: z.int(), b: z.int() }),
    z.strictObject({ a: z.int() }),
    "breaks this field"
  ],
  ["a loose object as one with a new field", z.looseObject({}), z.object({ a: z.int().optional() }), "breaks .a"],
  ["an object as its cases", S.Struct({ kind: S.Literals(["a", "b"]) }), S.Union([kind("a"), kind("b")]), undefined],
  [
    "an object as some of its cases",
    S.Struct({ kind: S.Literals(["a", "b", "c"]) }),
    S.Union([kind("a"), kind("b")]),
    'breaks "c"'
  ],
  ["a value that two members of a oneOf match", S.Int, S.Union([S.Int, S.Finite], { mode: "oneOf" }), "unknown oneOf"],
  ["a tree of narrower labels", treeOf(S.Int), treeOf(S.Finite), undefined],
  ["a tree of wider labels", treeOf(S.Finite), treeOf(S.Int), "breaks .label"],
  ["anything as JSON", S.Unknown, z.json(), undefined],
  ["a schema that does not describe itself", undescribed, S.String, "unknown does not describe itself"],
  ["the same, in the receiver", S.String, undescribed, "unknown does not describe itself"],
  ["the same, in both", undescribed, undescribed, "note would not show"],
  ["a keyword that is not worked out", S.String, raw({ type: "string", not: { const: "a" } }), 'unknown "not"'],
  ["a reference to another file", S.String, raw({ $ref: "other.json" }), "unknown not in the document"],
  ["a union that holds itself", S.String, raw({ anyOf: [{ $ref: "#" }, { type: "null" }] }), "unknown too complex"]
])("judges the sending of %s", (_, sent, accepted, expected) => {
  const lines = check(call({ output: accepted }), call({ output: sent }))
  if (expected === undefined) return expect(lines).toEqual([])
  const [, verdict, text] = /^(\w+) (.*)$/.exec(expected)!
  expect(new Set(lines.map((line) => line.split(" ")[0]))).toEqual(new Set([verdict]))
  expect(
    text.split("|").some((one) => lines[0].includes(one)),
    lines[0]
  ).toBe(true)
})

it("does not keep a result that relied on a recursive pair which then failed", () => {
  const withLeaf = (type: string) => {
    const [a, b] = [{ $ref: "#/definitions/a" }, { $ref: "#/definitions/b" }]
    const definitions = {
      a: { type: "object", properties: { b, leaf: { type } } },
      b: { type: "object", properties: { a } }
    }
    return call({ output: raw({ type: "object", properties: { first: a, second: b }, definitions }) })
  }
  expect(check(withLeaf("integer"), withLeaf("string")).map((line) => line.split(": ")[1])).toEqual([
    "output.first.leaf",
    "output.second.a.leaf"
  ])
})

it("finds a recursive schema equal to itself unrolled, even under a keyword that is not worked out", () => {
  const list = (next: object) => ({ type: "object", properties: { next } })
  const self = { $ref: "#/definitions/list" }
  const [once, twice] = [list(self), list(list(self))].map((list) =>
    call({ output: raw({ not: self, definitions: { list } }) })
  )
  expect(check(once, twice)).toEqual([])
})

it("stays quick on a schema whose parts are used in very many places", () => {
  const nested = (type: string) => {
    const level = (n: number) => ({ $ref: `#/definitions/${n}` })
    const levels = Array.from({ length: 60 }, (_, n) => [
      n,
      { type: "object", properties: { a: level(n + 1), b: level(n + 1) } }
    ])
    return call({ output: raw({ ...level(0), definitions: { ...Object.fromEntries(levels), 60: { type } } }) })
  }
  expect(check(nested("string"), nested("null"))).toHaveLength(200)
})

it("says that a minVersion above the old version stops its clients", () => {
  const at = (version: number, minVersion?: number) => AsyncApi.make(Contract.make("app", { version }), { minVersion })
  expect(linesOf(at(2), at(3, 2))).toEqual([])
  expect(linesOf(at(1), at(3, 2))).toEqual([expect.stringMatching(/^breaks contract: .* stop as outdated/)])
})

it("does not take a check for new because the first release did not list it", () => {
  const now = documentOf(call({ input: S.Struct({ due: S.Date }) }))
  const first: unknown = JSON.parse(
    JSON.stringify({ ...now, "x-weft": undefined }, (key, value) => (key === "$comment" ? undefined : value))
  )
  expect(linesOf(first, now)).toEqual([])
})
