// Tells the alternatives of a union apart, and names them for the user.
import { declaredFields, fieldType, isInteger, requiredFields, sendsField } from "./constraints.ts"
import type { Alternative } from "./Type.ts"

/** Whether two alternatives may have a value in common, going by their kinds and literals alone. */
export const areAlike = (a: Alternative, b: Alternative): boolean =>
  a.kind === b.kind && (a.literal === undefined || b.literal === undefined || a.literal === b.literal)

const tags = new WeakMap<Alternative, Map<string, string>>()

/** The fields of an object that always have the same value, such as `_tag`, with those values. */
export const tagsOf = (object: Alternative): Map<string, string> => {
  if (!tags.has(object)) {
    const names = object.kind === "object" ? [...requiredFields(object)] : []
    const entries = names.flatMap((name) => {
      const { alternatives } = fieldType(object, name)
      const literal = alternatives.length === 1 ? alternatives[0].literal : undefined
      return literal === undefined ? [] : [[name, literal] as const]
    })
    tags.set(object, new Map(entries))
  }
  return tags.get(object)!
}

export const haveOtherTags = (a: Alternative, b: Alternative): boolean =>
  [...tagsOf(a)].some(([name, literal]) => (tagsOf(b).get(name) ?? literal) !== literal)

/** Returns false only if `accepted` certainly refuses every value of `sent`. */
export const mayOverlap = (sent: Alternative, accepted: Alternative): boolean => {
  if (!areAlike(sent, accepted)) return false
  if (sent.kind !== "object" || sent.literal !== undefined) return true
  const required = requiredFields(accepted)
  return [...new Set([...required, ...requiredFields(sent)])].every((name) => {
    if (!sendsField(sent, name)) return false
    const others = fieldType(accepted, name).alternatives
    return fieldType(sent, name).alternatives.some((one) => others.some((other) => areAlike(one, other)))
  })
}

/** Splits an object by the values of the first field that the candidates treat differently. */
export const splitIntoCases = (sent: Alternative, candidates: ReadonlyArray<Alternative>): Array<Alternative> => {
  for (const name of sent.kind === "object" ? requiredFields(sent) : []) {
    const { key, alternatives } = fieldType(sent, name)
    if (alternatives.length < 2 || new Set(candidates.map((one) => fieldType(one, name).key)).size < 2) continue
    return alternatives.map((one, index) => ({
      ...sent,
      cases: new Map(sent.cases).set(name, { key: `${key} case ${index}`, alternatives: [one] })
    }))
  }
  return []
}

export const nameOf = (alternative: Alternative): string => {
  const { kind, literal } = alternative
  if (literal !== undefined) return kind === "boolean" ? "a boolean" : literal
  if (kind === "number") return isInteger(alternative) ? "an integer" : "a number"
  if (kind !== "object") return kind === "array" ? "an array" : "a string"
  const tagged = [...tagsOf(alternative)].map(([name, value]) => `${name}: ${value}`)
  const fields = tagged.length > 0 ? tagged : [...declaredFields(alternative)]
  return fields.length === 0 ? "an object" : `{ ${fields.join(", ")} }`
}
