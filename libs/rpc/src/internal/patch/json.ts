// JSON values as patches see them. They are never changed in place, so two parts with the same identity are equal.

/** What `JSON.parse` can give. */
export type Json = null | boolean | number | string | ReadonlyArray<Json> | JsonObject

export interface JsonObject {
  readonly [key: string]: Json
}

/** The operations of RFC 6902 that weft sends. */
export type Operation =
  | { readonly op: "add" | "replace"; readonly path: string; readonly value: Json }
  | { readonly op: "remove"; readonly path: string }
  | { readonly op: "move"; readonly from: string; readonly path: string }

export const isList = (json: Json | undefined): json is ReadonlyArray<Json> => Array.isArray(json)

export const isObject = (json: Json | undefined): json is JsonObject =>
  typeof json === "object" && json !== null && !Array.isArray(json)

/** Compares by content. The order of an object's keys counts, because a program can see it. */
export const equal = (a: Json, b: Json): boolean => {
  // `===` would read both objects from memory. In a long list of identical items, that is most of the cost.
  if (Object.is(a, b) || a === b) return true
  if (isList(a)) {
    if (!isList(b) || a.length !== b.length) return false
    for (let index = 0; index < a.length; index++) if (!equal(a[index], b[index])) return false
    return true
  }
  if (!isObject(a) || !isObject(b)) return false
  const keys = Object.keys(a)
  let index = 0
  for (const key in b) if (key !== keys[index++] || (a[key] !== b[key] && !equal(a[key], b[key]))) return false
  return index === keys.length
}

/** Estimates the length of a value's JSON text. It stops counting once it has passed `limit`, so a large value costs little. */
export const estimateLength = (json: Json, limit: number = Infinity): number => {
  if (typeof json === "string") return json.length + 2
  if (typeof json !== "object" || json === null) return String(json).length
  let length = 1
  if (isList(json)) {
    for (let index = 0; index < json.length && length <= limit; index++) {
      length += estimateLength(json[index], limit - length) + 1
    }
    return length
  }
  for (const key in json) {
    if (length > limit) break
    length += key.length + 4 + estimateLength(json[key], limit - length)
  }
  return length
}
