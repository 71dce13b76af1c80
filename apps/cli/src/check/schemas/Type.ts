// Turns schemas into a flat list of alternatives, each of one kind of JSON value. That takes unions, intersections and
// enums out of the way, so that what is left to compare is a string with a string, or an object with an object.
import type { SchemaNode } from "./SchemaGraph.ts"

const KINDS = ["null", "boolean", "number", "string", "array", "object"] as const
export type Kind = (typeof KINDS)[number]

/** The values of one kind that meet the keywords of all of `nodes`. */
export interface Alternative {
  readonly kind: Kind
  /** The one value that it has, if so, as canonical JSON. Null and the booleans always have one. */
  readonly literal?: string | undefined
  readonly nodes: ReadonlyArray<SchemaNode>
  /** It comes from a `oneOf`, which refuses a value that another alternative matches too. */
  readonly isExclusive?: boolean | undefined
  /** Narrower types for some of an object's fields, while its cases are compared one by one. */
  readonly cases?: ReadonlyMap<string, Type>
}

/** A set of values. Types with the same key are equal. */
export interface Type {
  readonly key: string
  readonly alternatives: ReadonlyArray<Alternative>
}

/** Thrown where a comparison would take too long, or never end. */
export class TooComplex extends Error {}

const MAX_ALTERNATIVES = 100_000
export const MAX_DEPTH = 200

const kindOf = (literal: string): Kind => {
  const value: unknown = JSON.parse(literal)
  return value === null ? "null" : Array.isArray(value) ? "array" : (typeof value as Kind)
}

export const literalOf = (literal: string, nodes: Alternative["nodes"] = []): Alternative => ({
  kind: kindOf(literal),
  literal,
  nodes
})

const ofKind = (kind: Kind, nodes: Alternative["nodes"]): Array<Alternative> =>
  kind === "null" || kind === "boolean"
    ? (kind === "null" ? ["null"] : ["true", "false"]).map((literal) => ({ kind, literal, nodes }))
    : [{ kind, nodes }]

/** The kinds that a node's `not` rules out, if that is all that it does. */
export const excludedKinds = (node: SchemaNode): ReadonlyArray<unknown> | undefined => {
  const not = node.schemas.get("not")
  if (not === undefined) return []
  const types = not.values.get("type") as Array<unknown> | undefined
  const size = not.values.size + not.schemas.size + not.lists.size + not.tables.size
  return size === 0 ? KINDS : size === 1 && !types?.includes("integer") ? types : undefined
}

const intersect = (left: ReadonlyArray<Alternative>, right: ReadonlyArray<Alternative>): Array<Alternative> => {
  const both: Array<Alternative> = []
  for (const a of left) {
    for (const b of right) {
      const literal = a.literal ?? b.literal
      if (a.kind !== b.kind || literal !== (b.literal ?? a.literal)) continue
      const nodes = [...new Set([...a.nodes, ...b.nodes])]
      if (both.push({ kind: a.kind, literal, nodes, isExclusive: a.isExclusive || b.isExclusive }) > MAX_ALTERNATIVES) {
        throw new TooComplex()
      }
    }
  }
  return both
}

const expanded = new WeakMap<SchemaNode, ReadonlyArray<Alternative>>()

const expand = (node: SchemaNode, depth: number): ReadonlyArray<Alternative> => {
  if (expanded.has(node)) return expanded.get(node)!
  if (depth > MAX_DEPTH) throw new TooComplex()
  const types = (node.values.get("type") as Array<unknown> | undefined)?.map((type) =>
    type === "integer" ? "number" : type
  )
  const kinds = KINDS.filter((kind) => (types?.includes(kind) ?? true) && !excludedKinds(node)?.includes(kind))
  let alternatives = kinds.flatMap((kind) => ofKind(kind, [node]))
  const literals = (node.values.get("enum") as Array<string> | undefined)?.map((literal) => literalOf(literal))
  if (literals !== undefined) alternatives = intersect(alternatives, literals)
  for (const member of node.lists.get("allOf") ?? []) alternatives = intersect(alternatives, expand(member, depth + 1))
  for (const keyword of ["anyOf", "oneOf"]) {
    const members = node.lists.get(keyword)?.flatMap((member) => expand(member, depth + 1))
    if (members === undefined) continue
    alternatives = intersect(
      alternatives,
      keyword === "oneOf" ? members.map((one) => ({ ...one, isExclusive: true })) : members
    )
  }
  expanded.set(node, alternatives)
  return alternatives
}

const ANYTHING = KINDS.flatMap((kind) => ofKind(kind, []))

/** The values that meet all of these schemas. With none, that is every value. */
export const typeOf = (nodes: ReadonlyArray<SchemaNode>): Type => {
  const distinct = new Map(nodes.map((node) => [node.id, node]))
  let alternatives: ReadonlyArray<Alternative> | undefined
  return {
    key: [...distinct.keys()].toSorted((a, b) => a - b).join("&"),
    get alternatives() {
      return (alternatives ??= [...distinct.values()].reduce((all, node) => intersect(all, expand(node, 0)), ANYTHING))
    }
  }
}
