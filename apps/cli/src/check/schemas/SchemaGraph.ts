// Reads the JSON Schemas of two documents into one graph, in which equal schemas have the same id however they were
// written. References are followed, annotations are dropped, and the order of keys, unions and `required` is forgotten.
import * as Predicate from "effect/Predicate"
import { type Fields, fieldsOf, listOf } from "../../client/json.ts"
import { Unreadable } from "../Unreadable.ts"
import { lookUp } from "../references.ts"

/** One schema. Its keywords are sorted by what they hold. */
export interface SchemaNode {
  /** Set by `identify`. */
  id: number
  readonly values: Map<string, unknown>
  readonly schemas: Map<string, SchemaNode>
  readonly lists: Map<string, Array<SchemaNode>>
  readonly tables: Map<string, Map<string, SchemaNode>>
}

/** A keyword of the graph's own: the document does not show what the schema accepts. It holds the reason. */
export const OPAQUE = "(opaque)"
/** A keyword of the graph's own: the schema's checks that JSON Schema cannot express, each in words. */
export const CHECKS = "(checks)"

// `AsyncApi.make` writes these two comments.
const UNDESCRIBED = "This schema does not describe itself."
const CHECKS_PREFIX = "Also checked: "

const ANNOTATION =
  /^(x-.*|title|description|default|examples?|readOnly|writeOnly|deprecated|externalDocs|discriminator|definitions|\$(defs|schema|id|comment))$/
const HOLDS_SCHEMA =
  /^(items|additionalItems|additionalProperties|propertyNames|contains|contentSchema|not|if|then|else)$/
const HOLDS_LIST = /^(items|allOf|anyOf|oneOf)$/
const HOLDS_TABLE = /^(properties|patternProperties|dependencies)$/

/** Each round of `identify` looks one level deeper. */
const MAX_ROUNDS = 500

/** JSON text that is the same for equal values. */
export const canonical = (value: unknown): string =>
  JSON.stringify(value, (_, part: unknown) =>
    Predicate.isObject(part) ? Object.fromEntries(Object.entries(part).toSorted(byKey)) : part
  )

const byKey = ([a]: readonly [string, unknown], [b]: readonly [string, unknown]): number => (a < b ? -1 : 1)

const sortedSet = (texts: ReadonlyArray<string>): Array<string> => [...new Set(texts)].toSorted()

const ANYTHING = {}
const NOTHING = { not: ANYTHING }

export class SchemaGraph {
  readonly nodes: Array<SchemaNode> = []
  readonly #readsChecks: boolean
  readonly #byDocument = new Map<Fields, Map<unknown, SchemaNode>>()

  /** The first release did not list checks. So they are read only if both documents do, or all would look new. */
  constructor(readsChecks: boolean) {
    this.#readsChecks = readsChecks
  }

  /** Adds a schema of a document, and all that it refers to. It uses no recursion, so any depth will do. */
  add(document: Fields, root: unknown): SchemaNode {
    const known = this.#byDocument.get(document) ?? new Map<unknown, SchemaNode>()
    this.#byDocument.set(document, known)
    const unread: Array<readonly [SchemaNode, Fields]> = []
    const nodeOf = (given: unknown): SchemaNode => {
      const schema = this.#unwrap(document, given)
      if (known.has(schema)) return known.get(schema)!
      const node = { id: 0, values: new Map(), schemas: new Map(), lists: new Map(), tables: new Map() }
      known.set(schema, node)
      this.nodes.push(node)
      unread.push([node, schema])
      return node
    }
    const added = nodeOf(root)
    for (const [node, schema] of unread) this.#read(document, node, schema, nodeOf)
    return added
  }

  /**
   * Gives each node its id. Nodes start in groups by their own values, and a group is split for as long as its nodes
   * have parts in different groups. Unlike a walk, that also finds recursive schemas equal when one is unrolled.
   */
  identify(): void {
    const regroup = (signatureOf: (node: SchemaNode) => string): number => {
      const groups = new Map<string, number>()
      for (const [index, signature] of this.nodes.map(signatureOf).entries()) {
        if (!groups.has(signature)) groups.set(signature, groups.size)
        this.nodes[index].id = groups.get(signature)!
      }
      return groups.size
    }
    let count = regroup(({ values }) => canonical([...values].toSorted(byKey)))
    for (let round = 0, before = 0; count !== before; round++) {
      if (round > MAX_ROUNDS) throw new Unreadable({ message: `A schema nests more than ${MAX_ROUNDS} levels deep.` })
      before = count
      count = regroup(partsSignature)
    }
  }

  /** A schema's keywords, without its annotations. */
  #keywordsOf(schema: Fields): Array<[string, unknown]> {
    const keywords = Object.entries(schema).filter(([keyword]) => !ANNOTATION.test(keyword))
    const { $comment } = schema
    if ($comment === UNDESCRIBED) keywords.push([OPAQUE, "it does not describe itself"])
    if (this.#readsChecks && typeof $comment === "string" && $comment.startsWith(CHECKS_PREFIX)) {
      keywords.push([CHECKS, sortedSet($comment.slice(CHECKS_PREFIX.length).split("\n"))])
    }
    return keywords
  }

  /** Passes through schemas that only stand for another: a reference, or a union or intersection of one member. */
  #unwrap(document: Fields, given: unknown): Fields {
    for (const seen = new Set<unknown>(); !seen.has(given);) {
      seen.add(given)
      if (typeof given === "boolean") return given ? ANYTHING : NOTHING
      if (!Predicate.isObject(given)) return { [OPAQUE]: `${canonical(given)} is not a schema` }
      const keywords = this.#keywordsOf(given)
      if (keywords.length !== 1) return given
      const [[keyword, value]] = keywords
      if (keyword === "$ref") given = targetOf(document, value)
      else if (keyword.endsWith("Of") && listOf(value).length === 1) given = listOf(value)[0]
      else return given
    }
    return { [OPAQUE]: "it is only a reference to itself" }
  }

  #read(document: Fields, node: SchemaNode, schema: Fields, nodeOf: (schema: unknown) => SchemaNode): void {
    const { values, schemas, lists, tables } = node
    const addToList = (keyword: string, members: ReadonlyArray<unknown>): void =>
      void lists.set(keyword, [...(lists.get(keyword) ?? []), ...members.map(nodeOf)])
    for (const [keyword, value] of this.#keywordsOf(schema)) {
      if (keyword === "$ref") addToList("allOf", [targetOf(document, value)])
      else if (keyword === "const") values.set("enum", [canonical(value)])
      else if (keyword === "enum") values.set("enum", values.get("enum") ?? sortedSet(listOf(value).map(canonical)))
      else if (keyword === "type" || keyword === "required") {
        const names = sortedSet([value].flat().map(canonical)).map((name): unknown => JSON.parse(name))
        if (names.length > 0) values.set(keyword, names)
      } else if (keyword === "additionalProperties" && value === true) {
        // Effect writes this for every struct, although it sends only what is declared. With nothing declared, it
        // stands for a record whose keys and values it could not describe.
        if (!schema.properties && !schema.patternProperties) values.set(OPAQUE, "its keys and values are not described")
      } else if (HOLDS_LIST.test(keyword) && Array.isArray(value)) addToList(keyword, value)
      else if (HOLDS_SCHEMA.test(keyword)) schemas.set(keyword, nodeOf(value))
      else if (HOLDS_TABLE.test(keyword)) {
        // A list of names in `dependencies` is short for a schema that requires them.
        const entryOf = (entry: unknown): SchemaNode => nodeOf(Array.isArray(entry) ? { required: entry } : entry)
        tables.set(keyword, new Map(Object.entries(fieldsOf(value)).map(([name, entry]) => [name, entryOf(entry)])))
      } else values.set(keyword, value)
    }
  }
}

const targetOf = (document: Fields, ref: unknown): unknown =>
  (typeof ref === "string" ? lookUp(document, ref) : undefined) ?? {
    [OPAQUE]: `it refers to ${canonical(ref)}, which is not in the document`
  }

/** The ids of a keyword's schemas, as text. Only a tuple's order matters, and only `oneOf` minds a repeated member. */
export const idsOf = ({ schemas, lists, tables }: SchemaNode, keyword: string): string => {
  const table = tables.get(keyword)
  if (table !== undefined) return JSON.stringify([...table].toSorted(byKey).map(([name, { id }]) => [name, id]))
  const ids = lists.get(keyword)?.map(({ id }) => `${id}`)
  if (ids === undefined) return `${schemas.get(keyword)?.id}`
  return `[${(keyword === "items" ? ids : keyword === "oneOf" ? ids.toSorted() : sortedSet(ids)).join()}]`
}

const partsSignature = (node: SchemaNode): string => {
  const keywords = [...node.schemas.keys(), ...node.lists.keys(), ...node.tables.keys()].toSorted()
  return `${node.id} ${keywords.map((keyword) => `${keyword}:${idsOf(node, keyword)}`).join()}`
}
