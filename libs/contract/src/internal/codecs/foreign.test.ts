import { runInNewContext } from "node:vm"
import { Result } from "effect"
import { expect, it } from "vitest"
import { Topic } from "weft"
import { z } from "zod"

const codecOf = (event: any) => Topic.make("t", { event }).event
const standard = (validate: (value: any) => unknown) => ({ "~standard": { version: 1, vendor: "test", validate } })

it.each([NaN, Infinity, new Map([[1, 2]]), new Set([1]), new Date(NaN)])("refuses to lose %s in JSON", (data) => {
  expect(() => codecOf(z.object({ data: z.any() })).encode({ data })).toThrow("does not read back")
})

it("sends a value that the schema makes again from its JSON", () => {
  const codec = codecOf(standard((value) => ({ value: value ?? NaN })))
  expect(Result.getOrThrow(codec.encode(NaN))).toBeNull()
})

it("refuses a transform that the receiver would apply again", () => {
  const codec = codecOf(standard((value) => ({ value: value * 100 })))
  expect(() => codec.encode(2)).toThrow("does not read back")
})

it("does not take a promise of another realm for a passed check", () => {
  const codec = codecOf(standard(() => runInNewContext('Promise.resolve({ issues: [{ message: "No" }] })')))
  expect(() => codec.decode("x")).toThrow("gave a Promise")
})

it("cuts a long message between characters", () => {
  const codec = codecOf(standard(() => ({ issues: [{ message: "🧵".repeat(300) }] })))
  const [{ message }] = Result.getOrThrow(Result.flip(codec.decode("x")))
  expect(message).toMatch(/^🧵+…$/u)
})
