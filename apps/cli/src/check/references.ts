// Follows the `$ref`s of a document.
import * as Predicate from "effect/Predicate"
import { type Fields, fieldsOf } from "../client/json.ts"

/** Returns what a reference points at (RFC 6901 §6), or undefined if that is not in this document. */
export const lookUp = (document: Fields, ref: string): unknown => {
  if (ref !== "#" && !ref.startsWith("#/")) return undefined
  let target: unknown = document
  for (const token of percentDecode(ref).split("/").slice(1)) {
    const key = token.replaceAll("~1", "/").replaceAll("~0", "~")
    target = Predicate.isObjectOrArray(target) && Object.hasOwn(target, key) ? Reflect.get(target, key) : undefined
  }
  return target
}

const percentDecode = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

/** Returns the object that a part of a document is or refers to, or undefined if a reference leads nowhere. */
export const resolve = (document: Fields, part: unknown): Fields | undefined => {
  const seen = new Set<unknown>()
  while (Predicate.isObject(part) && !seen.has(part)) {
    const { $ref } = fieldsOf(part)
    if (typeof $ref !== "string") return part
    seen.add(part)
    part = lookUp(document, $ref)
  }
  return undefined
}
