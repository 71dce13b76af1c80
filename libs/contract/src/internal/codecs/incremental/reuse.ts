import * as Equal from "effect/Equal"
import { itemFinder } from "./itemFinder.ts"

/** One conversion by a codec: what went in, and what came out. */
export interface Conversion {
  readonly input: unknown
  readonly output: unknown
}

type Fields = Record<string, unknown>

export const isObject = (value: unknown): value is Fields => typeof value === "object" && value !== null

/**
 * Puts the parts of an earlier output that have not changed into a fresh one, so that they keep their identity. This is
 * for values that had to be converted whole. It changes `fresh.output` in place, and only ever swaps a part for an equal one.
 */
export const reuse = (earlier: Conversion, fresh: Conversion): unknown => {
  const { input, output } = fresh
  if (!isObject(output) || !isObject(earlier.output) || output === input) return output
  if (input === earlier.input) return Equal.equals(output, earlier.output) ? earlier.output : output
  if (!isObject(input) || !isObject(earlier.input)) return output

  const [inputBefore, outputBefore] = [earlier.input, earlier.output]
  const reuseAt = (key: string | number, keyBefore: string | number): void => {
    const before = { input: inputBefore[keyBefore], output: outputBefore[keyBefore] }
    const part = reuse(before, { input: input[key], output: output[key] })
    if (part !== output[key]) Reflect.set(output, key, part)
  }
  if (Array.isArray(input) && Array.isArray(inputBefore)) {
    const find = itemFinder(inputBefore)
    for (const [index, item] of input.entries()) {
      const found = find(item)
      reuseAt(index, found < 0 ? index : found)
    }
  } else {
    for (const key of Object.keys(output)) reuseAt(key, key)
  }
  return output
}
