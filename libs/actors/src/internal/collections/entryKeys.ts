// Converts the key of an entry to and from the text that is stored. The order of those texts is the order of the keys,
// so a store need only compare text. This is part of the stored format, and must never change.
//
//   a negative integer n   "m", then 2^53 + n in 16 digits
//   any other integer n    "n", then n in 16 digits
//   a string               "s", then the string
import type { EntryKey } from "../../Collection.ts"
import { isKey } from "../message.ts"

/** Less than every stored key, and greater than every stored key. */
export const FIRST_KEY = ""
export const LAST_KEY = "t"

const digits = (integer: number): string => String(integer).padStart(16, "0")

/** Throws if the key is not valid. `collection` names the collection in that error. */
export const encodeKey = (key: EntryKey, collection: string): string => {
  if (typeof key === "number" && Number.isSafeInteger(key))
    return key < 0 ? `m${digits(2 ** 53 + key)}` : `n${digits(key)}`
  if (typeof key === "string" && isKey(key)) return `s${key}`
  const given =
    typeof key === "string" ? `text of ${Buffer.byteLength(key)} bytes` : typeof key === "number" ? key : typeof key
  throw new RangeError(
    `A key of ${collection} is a safe integer, or well-formed text of at most 1,024 bytes with no NUL. It was given ${given}.`
  )
}

export const decodeKey = (stored: string): EntryKey => {
  const rest = stored.slice(1)
  return stored[0] === "s" ? rest : stored[0] === "n" ? Number(rest) : Number(rest) - 2 ** 53
}
