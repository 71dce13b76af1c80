import { deepStrictEqual } from "node:assert"
import { Schema } from "effect"
import * as fc from "fast-check"
import { describe, expect, it } from "vitest"
import * as z from "zod"
import { SchemaCodec } from "../Codec.ts"
import { IncrementalCodec } from "./IncrementalCodec.ts"

class Point extends Schema.Class<Point>("Point")({ x: Schema.Int }) {}

const Item = Schema.Struct({
  id: Schema.Int,
  note: Schema.optional(Schema.String),
  at: Schema.NullOr(Schema.Date),
  tags: Schema.Array(Schema.NonEmptyString).check(Schema.isMaxLength(2))
})
const Board = Schema.Struct({
  items: Schema.Array(Item),
  byName: Schema.Record(Schema.String, Item),
  chosen: Schema.optionalKey(Schema.NullOr(Item)),
  either: Schema.Union([Schema.Struct({ a: Schema.Int }), Schema.Struct({ b: Schema.BigInt })]),
  point: Point
})

// Some of these are invalid on purpose, and all items have a field that the schema does not declare.
const item = fc.record(
  {
    id: fc.constantFrom(1, 2, 3, 4, 5, 6, 7, 8, 0.5),
    note: fc.constantFrom("a", "b", undefined),
    at: fc.constantFrom(null, new Date(1), new Date(2)),
    tags: fc.array(fc.constantFrom("x", "y"), { maxLength: 3 }),
    undeclared: fc.constant("secret")
  },
  { requiredKeys: ["id", "at", "tags", "undeclared"], noNullPrototype: true }
)
const index = fc.nat(4)
const name = fc.constantFrom("a", "b", "__proto__", "constructor")
const edit = fc.oneof(
  fc.tuple(index, item).map(([at, added]) => (board) => ({ ...board, items: board.items.toSpliced(at, 0, added) })),
  index.map((at) => (board) => ({ ...board, items: board.items.toSpliced(at, 1) })),
  fc.constant((board) => ({ ...board, items: board.items.toReversed() })),
  fc.tuple(index, item).map(([at, { note, tags }]) => (board) => ({
    ...board,
    items: board.items.map((old, other) => (other === at ? { ...old, note, tags } : old))
  })),
  fc.tuple(name, item).map(([key, value]) => (board) => ({ ...board, byName: { ...board.byName, [key]: value } })),
  fc.constant((board) => ({ ...board, byName: {} })),
  fc.option(item).map((chosen) => (board) => ({ ...board, chosen })),
  fc.constant(({ items, byName, either, point }) => ({ items, byName, either, point })),
  fc.constantFrom({ a: 1 }, { b: 2n }).map((either) => (board) => ({ ...board, either })),
  fc.nat(2).map((x) => (board) => ({ ...board, point: new Point({ x }) }))
)
const empty = { items: [], byName: {}, either: { a: 0 }, point: new Point({ x: 0 }) }
const parsed = (json) => JSON.parse(JSON.stringify(json))

describe("IncrementalCodec", () => {
  it("returns what the whole codec returns, through any edits, in both directions", () => {
    const codec = new SchemaCodec(Board, "A board")
    let refused = 0
    const agrees = (edits) => {
      const [encoder, decoder] = [new IncrementalCodec(codec, "encode"), new IncrementalCodec(codec, "decode")]
      let board = empty
      for (const change of edits) {
        const next = change(board)
        const [whole, inParts] = [codec.encode(next), encoder.convert(next)]
        if (whole._tag === "Failure") {
          refused++
          deepStrictEqual(inParts, whole)
          continue
        }
        expect(JSON.stringify(inParts.success)).toBe(JSON.stringify(whole.success))
        deepStrictEqual(decoder.convert(inParts.success).success, codec.decode(parsed(whole.success)).success)
        board = next
      }
    }
    fc.assert(fc.property(fc.array(edit, { maxLength: 30, size: "max" }), agrees), { seed: 1, numRuns: 200 })
    expect(refused).toBeGreaterThan(50)
  })

  it("converts only the item that changed, in a list and in a record", () => {
    let checked = 0
    const Counted = Schema.Struct({ id: Schema.Int.check(Schema.makeFilter(() => ++checked > 0)) })
    const schema = Schema.Struct({ list: Schema.Array(Counted), record: Schema.Record(Schema.String, Counted) })
    for (const direction of ["encode", "decode"] as const) {
      const codec = new IncrementalCodec(new SchemaCodec(schema, "A value"), direction)
      const list = Array.from({ length: 100 }, (_, id) => ({ id }))
      const record = Object.fromEntries(list.map((entry) => [`k${entry.id}`, entry]))
      const before = codec.convert({ list, record }).success
      checked = 0
      const after = codec.convert({ list: [{ id: -1 }, ...list], record: { ...record, k5: { id: -1 } } }).success
      expect(checked).toBe(2)
      expect(after.list[1]).toBe(before.list[0])
      expect(after.record.k6).toBe(before.record.k6)
    }
  })

  it("keeps the identity of unchanged parts with another library's schema too", () => {
    const codec = new IncrementalCodec(new SchemaCodec(z.array(z.object({ id: z.number() })), "A list"), "decode")
    const list = [{ id: 1 }, { id: 2 }]
    const before = codec.convert(list).success
    const after = codec.convert([{ id: 0 }, ...list]).success
    expect(after).toEqual([{ id: 0 }, { id: 1 }, { id: 2 }])
    expect(after[2]).toBe(before[1])
  })
})
