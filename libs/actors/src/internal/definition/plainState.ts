// A turn must get the state as it would be read from the store. Parsing and decoding it after each `set` would double
// the cost of a large one, so these two checks find the common case in which the encoded value is that state already.
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"

/** Whether the schema only checks values. Another library's schema does not say, so it is taken to transform them. */
export const onlyChecks = (schema: unknown): boolean =>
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
  let keys = 0
  for (const key in copy) {
    if (!isJsonCopy((value as Record<string, unknown>)[key], (copy as Record<string, unknown>)[key])) return false
    keys++
  }
  for (const _ in value) keys--
  return keys === 0
}
