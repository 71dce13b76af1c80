// Holds the verdicts of `weft check` against the real codecs, for random schemas and random changes to them.
import * as S from "effect/Schema"
import * as fc from "fast-check"
import { expect, it } from "vitest"
import { AsyncApi, Call, Contract } from "weft"
import { z } from "zod"
import { compare } from "./compare.ts"
import { passes } from "./Finding.ts"
import { readMembers } from "./members.ts"
import { lookUp } from "./references.ts"

/** A schema, in a form from which either library's can be built. `self` stands for a list of the whole schema. */
type Shape =
  | { readonly kind: "boolean" | "null" | "date" | "unknown" | "self" }
  | { readonly kind: "string" | "int" | "number"; readonly min?: number | undefined; readonly max?: number | undefined }
  | { readonly kind: "literals"; readonly values: ReadonlyArray<string | number> }
  | { readonly kind: "array" | "record" | "nonEmpty"; readonly parts: readonly [Shape] }
  | { readonly kind: "tuple" | "union"; readonly parts: ReadonlyArray<Shape> }
  | { readonly kind: "struct"; readonly parts: ReadonlyArray<Shape>; readonly keys: ReadonlyArray<string> }

const bound = (min: number, max: number) => fc.option(fc.integer({ min, max }), { nil: undefined, freq: 2 })
/** A key that ends in a question mark is optional. */
const keys = fc.uniqueArray(fc.constantFrom("a", "a?", "b", "b?", "c", "c?"), {
  minLength: 1,
  selector: ([name]) => name
})

const leaf: fc.Arbitrary<Shape> = fc.oneof(
  fc.record({ kind: fc.constantFrom("boolean", "null", "date", "unknown") }),
  fc.record({ kind: fc.constantFrom("string", "int", "number"), min: bound(0, 3), max: bound(3, 5) }),
  fc.record({ kind: fc.constantFrom("string", "int", "number") }),
  fc.record({
    kind: fc.constant("literals"),
    values: fc.subarray<string | number>(["x", "yy", 1, 2], { minLength: 1 })
  })
)

const struct = (part: fc.Arbitrary<Shape>): fc.Arbitrary<Shape> =>
  keys.chain((keys) => fc.tuple(...keys.map(() => part)).map((parts) => ({ kind: "struct", keys, parts })))

const shapeOf = (depth: number): fc.Arbitrary<Shape> => {
  if (depth === 0) return leaf
  const part = shapeOf(depth - 1)
  return fc.oneof(
    leaf,
    struct(fc.oneof({ arbitrary: part, weight: 6 }, { arbitrary: fc.constant({ kind: "self" as const }), weight: 1 })),
    fc.record({ kind: fc.constantFrom("array", "record", "nonEmpty"), parts: fc.tuple(part) }),
    fc.record({ kind: fc.constant("tuple"), parts: fc.array(part, { maxLength: 2 }) }),
    fc.record({
      kind: fc.constant("union"),
      parts: fc.array(fc.oneof(part, struct(leaf)), { minLength: 2, maxLength: 3 })
    })
  )
}

/** A shape with one change, at any depth. */
const changed = (shape: Shape): fc.Arbitrary<Shape> => {
  const changes: Array<fc.Arbitrary<Shape>> = [leaf.map((other) => ({ kind: "union", parts: [shape, other] }))]
  if (!("parts" in shape))
    return fc.oneof(
      ...changes,
      leaf,
      leaf.filter(({ kind }) => kind === shape.kind || shape.kind === "self")
    )
  const parts: ReadonlyArray<Shape> = shape.parts
  for (const [index, part] of parts.entries()) {
    const inner = changed(part).map((other) => ({ ...shape, parts: parts.with(index, other) }) as Shape)
    changes.push(inner, inner)
  }
  if (shape.kind === "struct") {
    changes.push(
      fc.tuple(keys, leaf).map(([keys, other]) => ({
        ...shape,
        keys,
        parts: keys.map(([name]) => parts[shape.keys.findIndex(([old]) => old === name)] ?? other)
      }))
    )
  } else if (parts.length > 0) {
    changes.push(
      fc.constantFrom("array", "nonEmpty", "tuple", "record").map((kind) => ({ kind, parts: [parts[0]] }) as Shape)
    )
  }
  return fc.oneof(...changes)
}

const fieldsOf = <A>({ keys, parts }: Shape & { kind: "struct" }, make: (part: Shape, isOptional: boolean) => A) =>
  Object.fromEntries(keys.map((key, index) => [key[0], make(parts[index], key.endsWith("?"))]))

const inEffect = (root: Shape): S.Top => {
  const make = (shape: Shape): S.Top => {
    switch (shape.kind) {
      case "string": {
        const least = shape.min === undefined ? S.String : S.String.check(S.isMinLength(shape.min))
        return shape.max === undefined ? least : least.check(S.isMaxLength(shape.max))
      }
      case "int":
      case "number": {
        const base = shape.kind === "int" ? S.Int : S.Finite
        const least = shape.min === undefined ? base : base.check(S.isGreaterThanOrEqualTo(shape.min))
        return shape.max === undefined ? least : least.check(S.isLessThan(shape.max + 1))
      }
      case "literals":
        return S.Literals(shape.values)
      case "array":
        return S.Array(make(shape.parts[0]))
      case "nonEmpty":
        return S.NonEmptyArray(make(shape.parts[0]))
      case "record":
        return S.Record(S.String, make(shape.parts[0]))
      case "tuple":
        return S.Tuple(shape.parts.map(make))
      case "union":
        return S.Union(shape.parts.map(make))
      case "struct":
        return S.Struct(fieldsOf(shape, (part, isOptional) => (isOptional ? S.optionalKey(make(part)) : make(part))))
      case "self":
        return S.Array(S.suspend(() => whole))
      default:
        return { boolean: S.Boolean, null: S.Null, date: S.Date, unknown: S.Json }[shape.kind]
    }
  }
  const whole = make(root)
  return whole
}

const inZod = (root: Shape): z.ZodType => {
  const make = (shape: Shape): z.ZodType => {
    switch (shape.kind) {
      case "string":
      case "int":
      case "number": {
        const base = { string: z.string(), int: z.int(), number: z.number() }[shape.kind]
        const least = shape.min === undefined ? base : base.min(shape.min)
        return shape.max === undefined ? least : least.max(shape.max)
      }
      case "literals":
        return z.literal(shape.values)
      case "array":
        return z.array(make(shape.parts[0]))
      case "nonEmpty":
        return z.array(make(shape.parts[0])).min(1)
      case "record":
        return z.record(z.string(), make(shape.parts[0]))
      case "tuple":
        return z.tuple(shape.parts.map(make) as [z.ZodType])
      case "union":
        return z.union(shape.parts.map(make))
      case "struct":
        return z.object(fieldsOf(shape, (part, isOptional) => (isOptional ? make(part).optional() : make(part))))
      case "self":
        return z.array(z.lazy(() => whole))
      default:
        return { boolean: z.boolean(), null: z.null(), date: z.iso.datetime(), unknown: z.unknown() }[shape.kind]
    }
  }
  const whole = make(root)
  return whole
}

/** Values of a shape, and a few that the sender's codec then refuses. `root` is left out inside a `self`. */
const valuesOf = (shape: Shape, root: Shape | undefined, date: unknown): fc.Arbitrary<unknown> => {
  const inner = (part: Shape) => valuesOf(part, root, date)
  switch (shape.kind) {
    case "string":
      return fc.integer({ min: shape.min ?? 0, max: shape.max ?? 7 }).map((length) => "z".repeat(length))
    case "int":
      return fc.integer({ min: shape.min ?? -2, max: shape.max ?? 7 })
    case "number":
      return fc.integer({ min: 2 * (shape.min ?? -2), max: 2 * (shape.max ?? 7) + 1 }).map((n) => n / 2)
    case "literals":
      return fc.constantFrom(...shape.values)
    case "array":
    case "nonEmpty":
      return fc.array(inner(shape.parts[0]), { maxLength: 3, minLength: shape.kind === "array" ? 0 : 1 })
    case "record":
      return fc.dictionary(fc.constantFrom("a", "b", "c", "d"), inner(shape.parts[0]), { noNullPrototype: true })
    case "tuple":
      return fc.tuple(...shape.parts.map(inner))
    case "union":
      return fc.oneof(...shape.parts.map(inner))
    case "struct":
      return fc.record(fieldsOf(shape, inner), {
        requiredKeys: shape.keys.filter((key) => key.length === 1),
        noNullPrototype: true
      })
    case "self":
      return root === undefined ? fc.constant([]) : fc.array(valuesOf(root, undefined, date), { maxLength: 2 })
    case "unknown":
      return fc.constantFrom<unknown>(null, true, "z", 0.5, [], [[]], {}, { a: {} })
    default:
      return { boolean: fc.boolean(), null: fc.constant(null), date: fc.constant(date) }[shape.kind]
  }
}

const libraries = {
  Effect: { build: inEffect, date: new Date(0) },
  zod: { build: inZod, date: new Date(0).toISOString() }
}
type Library = keyof typeof libraries

/** Puts the shape in a call's input or output, and returns that codec with the contract's document. */
const sideOf = (shape: Shape, library: Library, part: "input" | "output") => {
  const schema = libraries[library].build(shape)
  const struct = library === "zod" ? z.object({ value: schema as z.ZodType }) : S.Struct({ value: schema as S.Top })
  const Get: Call.Any = Call.make({ [part]: struct })
  return { codec: Get[part], document: AsyncApi.make(Contract.make("app", { calls: { Get } })) }
}

const pairs = shapeOf(3).chain((shape) => fc.tuple(fc.constant(shape), changed(shape), fc.boolean()))

it.each<[Library, Library, "input" | "output"]>([
  ["Effect", "Effect", "input"],
  ["Effect", "Effect", "output"],
  ["zod", "zod", "input"],
  ["zod", "Effect", "output"]
])("what %s sends to %s as an %s decodes whenever the check passes", (sends, accepts, part) => {
  const counts = { passed: 0, decoded: 0, broken: 0, shownBroken: 0 }
  const RUNS = 150
  const property = fc.property(pairs, ([shape, other, isReversed]) => {
    const [sent, accepted] = isReversed ? [other, shape] : [shape, other]
    const [sender, receiver] = [sideOf(sent, sends, part), sideOf(accepted, accepts, part)]
    const [old, now] = part === "input" ? [sender, receiver] : [receiver, sender]
    const findings = compare(readMembers(old.document), readMembers(now.document))
    const messages = fc
      .sample(valuesOf(sent, sent, libraries[sends].date), { seed: 1, numRuns: 30 })
      .flatMap((value) => {
        const json = sender.codec.encode({ value })
        // Deep in a recursive schema, zod can encode a value that it would not decode.
        const isValid = json._tag === "Success" && sender.codec.decode(json.success)._tag === "Success"
        return isValid ? [JSON.stringify(json.success)] : []
      })
    const refused = messages.filter((text) => receiver.codec.decode(JSON.parse(text))._tag === "Failure")
    if (passes(findings)) {
      expect(refused).toEqual([])
      counts.passed++
      counts.decoded += messages.length
    } else if (findings.some(({ verdict }) => verdict === "breaks")) {
      counts.broken++
      if (refused.length > 0) counts.shownBroken++
    }
  })
  fc.assert(property, { seed: 21, numRuns: RUNS, endOnFailure: true })
  // Both verdicts are common, and the values are varied enough to show nearly every break.
  expect(Math.min(counts.passed, counts.broken)).toBeGreaterThan(RUNS / 4)
  expect(counts.decoded).toBeGreaterThan(20 * counts.passed)
  expect(counts.shownBroken).toBeGreaterThan(0.85 * counts.broken)
})

/** Writes a document again, with its keys and unordered lists reversed, and references replaced up to a depth. */
const resaved = (document: AsyncApi.Document, depth: number): unknown => {
  const write = (json: unknown, key: string, left: number): unknown => {
    if (typeof json !== "object" || json === null) return json
    if (Array.isArray(json)) {
      const items = json.map((item) => write(item, "", left))
      return key === "items" ? items : items.toReversed()
    }
    if ("$ref" in json && left > 0) return write(lookUp({ ...document }, String(json.$ref)), key, left - 1)
    return Object.fromEntries(
      Object.entries(json)
        .toReversed()
        .map(([name, part]) => [name, write(part, name, left)])
    )
  }
  const operations = { get: { "x-weft": document.operations["call.Get"]["x-weft"] } }
  return write({ ...document, channels: {}, operations }, "", depth)
}

it("a document has no finding against itself, however it is saved", () => {
  const library = fc.constantFrom<Library>("Effect", "zod")
  const property = fc.property(shapeOf(3), library, fc.nat(3), (shape, library, depth) => {
    const { document } = sideOf(shape, library, "output")
    const [first, second] = [document, resaved(document, depth)].map(readMembers)
    expect([...compare(first, second), ...compare(second, first)]).toEqual([])
  })
  fc.assert(property, { seed: 21, numRuns: 150 })
})
