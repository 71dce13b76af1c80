import { deepStrictEqual } from "node:assert"
import * as fc from "fast-check"
import jsonPatch from "fast-json-patch"
import { describe, expect, it } from "vitest"
import { applyPatch } from "./apply.ts"
import { diff, isWhole } from "./diff.ts"

const seeded = { seed: 6902, numRuns: 1500 }

const copy = (json) => JSON.parse(JSON.stringify(json))
const freeze = (json) => {
  if (typeof json === "object" && json !== null) Object.values(Object.freeze(json)).forEach(freeze)
  return json
}

/** Applies the patch as it would arrive, with an outside library that validates each operation. */
const applyOutside = (json, operations) => jsonPatch.applyPatch(copy(json), copy(operations), true).newDocument

const expectRoundTrip = (before, after) => {
  const operations = diff(freeze(before), freeze(after))
  deepStrictEqual(applyOutside(before, operations), after)
  // As text, so that the order of keys counts.
  expect(JSON.stringify(applyPatch(before, freeze(copy(operations))))).toBe(JSON.stringify(after))
  return operations
}

// Long texts keep operations shorter than the whole value, and few of them make equal items common.
const text = fc.nat(11).map((number) => `${number}`.repeat(150))
const key = fc.constantFrom("a", "b", "", "0", "-", "a/b", "~0", "~1", "é", "constructor", "prototype", "__proto__")
const { json } = fc.letrec((tie) => ({
  json: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(text, fc.constantFrom(null, true, 0, 1.5, "")),
    fc.array(tie("json"), { maxLength: 8 }),
    fc.array(fc.tuple(key, tie("json")), { maxLength: 5 }).map(Object.fromEntries)
  )
}))

const card = (id) => ({ id: `c${id}`, text: `The text of card ${id}, which is of an ordinary length.`, done: false })
const cards = (count, from = 0) => Array.from({ length: count }, (_, index) => card(from + index))

const edits = fc.array(
  fc.record({ kind: fc.constantFrom("insert", "remove", "move", "edit"), at: fc.nat(), to: fc.nat() }),
  { maxLength: 8 }
)
const edit = (list, steps) =>
  steps.reduce((items, { kind, at, to }, step) => {
    const index = at % items.length
    if (kind === "insert") return items.toSpliced(index, 0, card(`new ${step}`))
    if (kind === "remove") return items.toSpliced(index, 1)
    if (kind === "edit") return items.with(index, { ...items[index], done: true })
    return items.toSpliced(index, 1).toSpliced(to % items.length, 0, items[index])
  }, list)

describe("a patch turns the old value into the new, by an outside library and by ours", () => {
  it("for any two values", () =>
    fc.assert(
      fc.property(json, json, (a, b) => void expectRoundTrip(a, b)),
      seeded
    ))

  it("for lists with many equal items", () => {
    const list = fc.array(text, { maxLength: 24, size: "max" })
    fc.assert(
      fc.property(list, list, (a, b) => void expectRoundTrip(a, b)),
      seeded
    )
  })

  it("for an object whose keys come, go and change places", () => {
    const object = fc
      .shuffledSubarray(["a", "b", "c", "d", "e", "1", "7"])
      .map((keys) => Object.fromEntries(keys.map((key) => [key, card(key).text.repeat(9)])))
    fc.assert(
      fc.property(object, object, (a, b) => void expectRoundTrip(a, b)),
      seeded
    )
  })

  it("for a list that is shuffled", () => {
    const list = cards(12)
    fc.assert(
      fc.property(fc.shuffledSubarray(list), (after) => void expectRoundTrip(list, after)),
      seeded
    )
  })

  it("for an edited list, in two operations a step at most, whether or not its items keep their identity", () => {
    const list = cards(20)
    const holds = (steps, isCopied) => {
      const after = edit(list, steps)
      expect(expectRoundTrip(list, isCopied ? copy(after) : after).length).toBeLessThanOrEqual(2 * steps.length)
    }
    fc.assert(fc.property(edits, fc.boolean(), holds), seeded)
  })

  it("for lists that differ in more places than the search covers", () => {
    const list = cards(3000)
    const marked = list.map((item, index) => (index % 4 === 0 ? { ...item, done: true } : item))
    expect(expectRoundTrip(list, marked)).toHaveLength(750)
    expect(isWhole(expectRoundTrip(list, list.toReversed().slice(1)))).toBe(true)
  })
})

describe("in a list of 2,000", () => {
  const list = cards(2000)
  it.for([
    ["an edit", list.with(1000, { ...list[1000], done: true }), [{ op: "replace", path: "/1000/done", value: true }]],
    ["an insert", list.toSpliced(3, 0, card("x")), [{ op: "add", path: "/3", value: card("x") }]],
    ["a removal", list.toSpliced(3, 1), [{ op: "remove", path: "/3" }]],
    ["a move down", [...list.slice(1), list[0]], [{ op: "move", from: "/0", path: "/1999" }]],
    ["a move up", [list[1999], ...list.slice(0, -1)], [{ op: "move", from: "/1999", path: "/0" }]],
    [
      "a slide",
      [...list.slice(1), card("x")],
      [
        { op: "remove", path: "/0" },
        { op: "add", path: "/1999", value: card("x") }
      ]
    ],
    ["an equal copy", copy(list), []]
  ])("%s costs no more than it must", ([, after, operations]) => {
    expect(expectRoundTrip(list, after)).toEqual(operations)
  })

  it("a slide of readings that repeat costs two operations", () => {
    const readings = list.map((_, index) => (index * index) % 7)
    expect(expectRoundTrip(readings, [3, ...readings.slice(0, -1)])).toHaveLength(2)
  })

  it("parts with the same identity are not looked into", () => {
    const trap = {
      get id() {
        throw new Error("It was read.")
      }
    }
    expect(diff({ list, trap }, { list: list.slice(1), trap })).toEqual([{ op: "remove", path: "/list/0" }])
  })

  it("applying a patch keeps the identity of every other item", () => {
    const after = applyPatch(
      list,
      copy(
        diff(
          list,
          edit(list, [
            { kind: "edit", at: 7 },
            { kind: "move", at: 0, to: 99 }
          ])
        )
      )
    )
    const known = new Set(list)
    expect(after.filter((item) => !known.has(item))).toEqual([{ ...card(7), done: true }])
  })
})

it("gives the whole value where that is shorter", () => {
  expect(diff({ a: 1, b: 2 }, { a: 2, b: 3 })).toEqual([{ op: "replace", path: "", value: { a: 2, b: 3 } }])
})

it.for([
  { op: "remove", path: "/list/2" },
  { op: "remove", path: "" },
  { op: "add", path: "/list/3", value: 1 },
  { op: "add", path: "/list/01", value: 1 },
  { op: "add", path: "/list/0" },
  { op: "add", path: "list", value: 1 },
  { op: "add", path: "/__proto__/polluted", value: 1 },
  { op: "replace", path: "/list/length", value: 0 },
  { op: "replace", path: "/toString", value: 1 },
  { op: "replace", path: "/list/0/deeper", value: 1 },
  { op: "move", from: "/list", path: "/list/0" },
  { op: "test", path: "/list", value: [] }
])("refuses an operation that does not fit: %j", (operation) => {
  expect(() => applyPatch(freeze({ list: [1, 2] }), [operation])).toThrow("The patch does not fit the value.")
})

it("keeps a key named __proto__ as data", () => {
  const after = applyPatch({}, [{ op: "add", path: "/__proto__", value: { admin: true } }])
  expect([JSON.stringify(after), after.admin]).toEqual(['{"__proto__":{"admin":true}}', undefined])
})
