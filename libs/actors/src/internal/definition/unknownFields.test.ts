import { expect, it } from "vitest"
import { dice } from "../../../../../test/faults/cast.ts"
import { carryOver, hasEveryField, unknownPaths } from "./unknownFields.ts"

/** In these tests the schema knows every field but `x`. */
const known = (json: unknown): any =>
  JSON.parse(JSON.stringify(json, (name, value) => (name === "x" ? undefined : value)))
const carry = (stored: unknown, next: unknown) => carryOver(stored, known(stored), next)

it("finds unknown fields at any depth, whatever their value", () => {
  const stored = { x: null, a: { b: [[{ x: 0 }], [{ x: 1 }]] }, byName: { ann: { x: {} } } }
  expect(unknownPaths(stored, known(stored))).toEqual(["x", "a.b[][].x", "byName.ann.x"])
  expect(hasEveryField(known(stored), stored)).toBe(false)
  expect(hasEveryField(stored, known(stored))).toBe(true)
})

it("takes the names of Object's own members for plain fields", () => {
  const stored = JSON.parse('{"__proto__":{"polluted":true},"constructor":1}')
  expect(hasEveryField({}, stored)).toBe(false)
  expect(unknownPaths(stored, {})).toEqual(["__proto__", "constructor"])
  expect(JSON.stringify(carryOver(stored, {}, {}).json)).toBe(JSON.stringify(stored))
})

const [a, b] = [
  { n: 1, x: "a" },
  { n: 2, x: "b" }
]

it.for<[string, unknown, unknown, unknown, Array<string>]>([
  ["a removed object", { o: a }, {}, {}, []],
  ["an object that became null", { o: a }, { o: null }, { o: null }, []],
  ["a root that got an id", a, { id: 1 }, { id: 1, x: "a" }, []],
  ["another thing", { o: { id: 1, x: 1 } }, { o: { id: 2 } }, { o: { id: 2 } }, ["o.x"]],
  ["another member of a union", { _tag: "A", x: 1 }, { _tag: "B" }, { _tag: "B" }, ["x"]],
  ["moved items", [a, b], [{ n: 2 }, { n: 3 }, { n: 1 }], [b, { n: 3 }, a], []],
  ["a removed item", [a, b], [{ n: 2 }], [b], []],
  ["a sliding window", [a, b], [{ n: 2 }, { n: 3 }], [b, { n: 3 }], ["[].x"]],
  ["an item edited in place", [a, b], [{ n: 5 }, { n: 2 }], [{ n: 5, x: "a" }, b], []],
  [
    "one of two equal items edited",
    [a, { ...a, x: "b" }],
    [{ n: 5 }, { n: 1 }],
    [
      { n: 5, x: "a" },
      { ...a, x: "b" }
    ],
    []
  ],
  ["an item without an id that was edited and moved", [a, b], [{ n: 5 }], [{ n: 5 }], ["[].x"]]
])("carries fields over, given %s", ([, stored, next, json, lost]) => {
  expect(carry(stored, next)).toEqual({ json, lost })
})

it("keeps each field with the item that has its id, through any edits and moves", () => {
  const roll = dice("unknown fields")
  for (let round = 0; round < 500; round++) {
    let lastId = 0
    const item = (depth: number): any => {
      const id = ++lastId
      const items = Array.from({ length: depth === 0 ? 0 : roll(5) }, () => item(depth - 1))
      return { id, n: roll(2), items, ...(roll(2) === 0 && { x: id }) }
    }
    const edit = (old: any): any => {
      const items = old.items.filter(() => roll(4) > 0).map(edit)
      if (roll(2) === 0) items.push(known(item(0)))
      if (roll(2) === 0) items.splice(roll(items.length + 1), 0, ...items.splice(0, 1))
      return { ...old, n: roll(2), items }
    }
    const stored = item(3)
    const wanted = edit(stored)
    expect(carry(stored, known(wanted))).toEqual({ json: wanted, lost: [] })
  }
})
