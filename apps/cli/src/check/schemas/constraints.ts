// Reads what the keywords of an alternative say about its values: their bounds, their parts and their other rules.
import { createContext, Script } from "node:vm"
import { listOf } from "../../client/json.ts"
import { canonical, CHECKS, idsOf, OPAQUE, type SchemaNode } from "./SchemaGraph.ts"
import { type Alternative, excludedKinds, type Kind, TooComplex, type Type, typeOf } from "./Type.ts"

const valuesOf = ({ nodes }: Alternative, keyword: string): Array<unknown> =>
  nodes.flatMap(({ values }) => (values.has(keyword) ? [values.get(keyword)] : []))

export const numbersOf = (alternative: Alternative, keyword: string): Array<number> =>
  valuesOf(alternative, keyword).filter((value) => typeof value === "number")

export const schemasOf = ({ nodes }: Alternative, keyword: string): Array<SchemaNode> =>
  nodes.flatMap(({ schemas }) => schemas.get(keyword) ?? [])

/** Why the document does not show what an alternative holds, if it does not. */
export const whyOpaque = (alternative: Alternative): string | undefined => valuesOf(alternative, OPAQUE).map(String)[0]

// Numbers and sizes

export interface Range {
  readonly min: number
  readonly max: number
  readonly excludesMin?: boolean
  readonly excludesMax?: boolean
}

const literalValue = ({ literal }: Alternative): unknown => (literal === undefined ? undefined : JSON.parse(literal))

export const needsInteger = (alternative: Alternative): boolean =>
  valuesOf(alternative, "type").some((types) => listOf(types).includes("integer") && !listOf(types).includes("number"))

export const isInteger = (alternative: Alternative): boolean =>
  alternative.literal === undefined ? needsInteger(alternative) : Number.isInteger(literalValue(alternative))

/** The numbers that the keywords allow. An integer is a safe one, whether its library says so or not. */
export const allowedNumbers = (alternative: Alternative): Range => {
  const min = Math.max(...numbersOf(alternative, "minimum"))
  const max = Math.min(...numbersOf(alternative, "maximum"))
  const above = Math.max(...numbersOf(alternative, "exclusiveMinimum"))
  const below = Math.min(...numbersOf(alternative, "exclusiveMaximum"))
  if (needsInteger(alternative)) {
    return {
      min: Math.max(Math.ceil(min), Math.floor(above) + 1, Number.MIN_SAFE_INTEGER),
      max: Math.min(Math.floor(max), Math.ceil(below) - 1, Number.MAX_SAFE_INTEGER)
    }
  }
  return { min: Math.max(min, above), max: Math.min(max, below), excludesMin: above >= min, excludesMax: below <= max }
}

// Effect halves a string's least length in JSON Schema, which counts in other units. So the real one is among the checks.
const LEAST_LENGTH = /^a length of at least (\d+)$/

const checksOf = (alternative: Alternative): Array<string> => valuesOf(alternative, CHECKS).flatMap(listOf).map(String)

/** The sizes that the keywords allow: of a string, an array or an object. */
export const allowedSizes = (alternative: Alternative): Range => {
  const { kind } = alternative
  const unit = kind === "string" ? "Length" : kind === "array" ? "Items" : "Properties"
  const exact =
    kind === "string" ? checksOf(alternative).map((check) => Number(LEAST_LENGTH.exec(check)?.[1] ?? 0)) : []
  const min = Math.max(0, ...numbersOf(alternative, `min${unit}`), ...exact)
  const max = Math.min(...numbersOf(alternative, `max${unit}`))
  if (kind !== "array") return { min, max }
  const length = tupleLength(alternative)
  return { min, max: itemType(alternative, length).alternatives.length === 0 ? Math.min(max, length) : max }
}

/** The numbers, or for any other kind the sizes, that a sender can send. */
export const sentRange = (alternative: Alternative): Range => {
  const value = literalValue(alternative)
  if (typeof value === "number") return { min: value, max: value }
  if (typeof value === "string") return { min: value.length, max: value.length }
  if (alternative.kind === "number") return allowedNumbers(alternative)
  const { min, max } = allowedSizes(alternative)
  if (alternative.kind !== "object") return { min, max }
  const isFixed = !sendsOtherFields(alternative) && keyPatterns(alternative).length === 0
  return {
    min: Math.max(min, requiredFields(alternative).size),
    max: Math.min(max, isFixed ? declaredFields(alternative).size : Infinity)
  }
}

// Arrays

/** How many of the first items have schemas of their own. */
export const tupleLength = ({ nodes }: Alternative): number =>
  Math.max(0, ...nodes.map(({ lists }) => lists.get("items")?.length ?? 0))

export const itemType = ({ nodes }: Alternative, index: number): Type =>
  typeOf(
    nodes.flatMap(({ lists, schemas }) =>
      lists.has("items")
        ? (lists.get("items")![index] ?? schemas.get("additionalItems") ?? [])
        : (schemas.get("items") ?? [])
    )
  )

// Objects

const keysOf = ({ nodes }: Alternative, keyword: string): Array<string> =>
  nodes.flatMap(({ tables }) => [...(tables.get(keyword)?.keys() ?? [])])

export const requiredFields = (alternative: Alternative): Set<string> =>
  new Set(valuesOf(alternative, "required").flatMap(listOf).map(String))

export const declaredFields = (alternative: Alternative): Set<string> =>
  new Set([...keysOf(alternative, "properties"), ...requiredFields(alternative)])

export const keyPatterns = (alternative: Alternative): Array<string> =>
  [...new Set(keysOf(alternative, "patternProperties"))].toSorted()

/**
 * Whether a sender may send fields that it does not declare. In JSON Schema any object may have more. But weft's encoders
 * leave those out, unless the schema gives them a type, or says nothing about its fields at all.
 */
export const sendsOtherFields = (alternative: Alternative): boolean => {
  const others = schemasOf(alternative, "additionalProperties")
  if (others.length > 0) return typeOf(others).alternatives.length > 0
  return !alternative.nodes.some(({ tables }) => tables.has("properties") || tables.has("patternProperties"))
}

/** Whether a sender may send this field. */
export const sendsField = (alternative: Alternative, name: string): boolean =>
  declaredFields(alternative).has(name) ||
  sendsOtherFields(alternative) ||
  keyPatterns(alternative).some((pattern) => matches(pattern, name))

export const fieldType = ({ nodes, cases }: Alternative, name: string): Type =>
  cases?.get(name) ??
  typeOf(
    nodes.flatMap(({ tables, schemas }) => {
      const matching = [...(tables.get("patternProperties") ?? [])].filter(([pattern]) => matches(pattern, name))
      const own = [tables.get("properties")?.get(name) ?? [], ...matching.map(([, schema]) => schema)].flat()
      return own.length > 0 ? own : (schemas.get("additionalProperties") ?? [])
    })
  )

/** The type of the undeclared fields whose names match `pattern`, or without one, of those that match none. */
export const otherFieldsType = ({ nodes }: Alternative, pattern?: string): Type =>
  typeOf(
    nodes.flatMap(({ tables, schemas }) => {
      const own = pattern === undefined ? undefined : tables.get("patternProperties")?.get(pattern)
      return own ?? schemas.get("additionalProperties") ?? []
    })
  )

// Other rules

/** A condition that is not worked out. It is known to hold only for a sender that has the same one. */
export interface Rule {
  readonly keyword: string
  /** The same for equal rules. */
  readonly key: string
  readonly text: string
  readonly value?: unknown
}

const WORKED_OUT =
  /^(type|enum|required|(all|any|one)Of|(min|max)(imum|Length|Items|Properties)|exclusiveM(in|ax)imum|multipleOf|items|additional(Items|Properties)|(p|patternP)roperties|propertyNames|contentSchema)$/

const APPLIES_TO: Record<string, Kind | undefined> = {
  pattern: "string",
  contentEncoding: "string",
  contentMediaType: "string",
  uniqueItems: "array",
  contains: "array",
  dependencies: "object"
}

const rulesOfNode = (node: SchemaNode, kind: Kind): Array<Rule> => {
  const isRule = (keyword: string): boolean =>
    !WORKED_OUT.test(keyword) && (Object.hasOwn(APPLIES_TO, keyword) ? APPLIES_TO[keyword] === kind : true)
  const withValues = [...node.values].flatMap(([keyword, value]): Array<Rule> => {
    if (!isRule(keyword) || keyword === CHECKS || value === false) return []
    const text = keyword === "uniqueItems" ? "items that all differ" : `the ${keyword} ${canonical(value)}`
    return [{ keyword, key: text, text, value }]
  })
  const keywords = [...node.schemas.keys(), ...node.tables.keys()].filter(
    (keyword) => isRule(keyword) && (keyword !== "not" || excludedKinds(node) === undefined)
  )
  // These keywords may depend on each other, as `then` does on `if`, so together they make one rule.
  const key = keywords
    .map((keyword) => `${keyword}:${idsOf(node, keyword)}`)
    .toSorted()
    .join()
  const text = `what its ${keywords.map(canonical).join(" and ")} says`
  return keywords.length === 0 ? withValues : [...withValues, { keyword: keywords[0], key, text }]
}

export const rulesOf = (alternative: Alternative): Array<Rule> => [
  ...alternative.nodes.flatMap((node) => rulesOfNode(node, alternative.kind)),
  ...checksOf(alternative)
    .filter((check) => !LEAST_LENGTH.test(check))
    .map((text) => ({ keyword: CHECKS, key: text, text }))
]

const MATCH_MILLIS = 2000
const match = new Script('new RegExp(pattern, "u").test(text)')
const matchContext = createContext()

/** A pattern may take for ever, and only a script's timeout can stop it. */
export const matches = (pattern: string, text: string): boolean => {
  try {
    return match.runInContext(Object.assign(matchContext, { pattern, text }), { timeout: MATCH_MILLIS }) === true
  } catch {
    throw new TooComplex()
  }
}
