// A shortcut for storing state. After a `set`, the next turn must get the state exactly as it would be read back from
// the store. Parsing and decoding the stored text each time would double the cost of a large state. These two checks
// find the common case in which the encoded value is already identical to what reading would return, so that both can
// be skipped.
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"

/**
 * Whether the schema validates values without transforming them. For another library's schema, this cannot be known.
 */
export const onlyValidates = (schema: unknown): boolean =>
  Schema.isSchema(schema) && SchemaAST.toType(schema.ast) === schema.ast

/** Whether `copy` equals `value`, shares no object with it, and would come back unchanged from JSON text. */
export const isJsonCopy = (value: unknown, copy: unknown): boolean => {
  if (typeof copy === "string" || typeof copy === "boolean" || copy === null) return copy === value
  if (typeof copy === "number") return copy === value && Number.isFinite(copy) && !Object.is(copy, -0)
  if (typeof copy !== "object" || typeof value !== "object" || value === null || value === copy) return false
  if (Array.isArray(copy)) {
    if (!Array.isArray(value) || value.length !== copy.length) return false
    for (let index = 0; index < copy.length; index++) if (!isJsonCopy(value[index], copy[index])) return false
    return true
  }
  if (Object.getPrototypeOf(value) !== Object.prototype || Object.getPrototypeOf(copy) !== Object.prototype)
    return false
  // Counts the keys of one up and of the other down, to compare their numbers without allocating arrays.
  let keys = 0
  for (const key in copy) {
    if (!isJsonCopy((value as Record<string, unknown>)[key], (copy as Record<string, unknown>)[key])) return false
    keys++
  }
  for (const _ in value) keys--
  return keys === 0
}
