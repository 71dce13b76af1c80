// Lists, in a `$comment`, what an Effect Schema checks beyond its JSON Schema.
import * as Schema from "effect/Schema"
import type * as SchemaAST from "effect/SchemaAST"
import { mapEncoded, oncePerNode, withFields } from "#contract"
import { checksIn, commentOf, CUSTOM_CHECK, numberRepeats } from "./checksComment.ts"

type AST = SchemaAST.AST
type Check = SchemaAST.Check<unknown>

/** Use the result only for JSON Schema. */
export const listChecks = (root: AST): AST => {
  const visit: (ast: AST) => AST = oncePerNode((ast) => {
    if (ast.encoding === undefined) return withChecks(withPlainKeys(mapEncoded(ast, visit)), unexpressedChecks(ast))
    return mapEncoded(ast, (encoded) =>
      withChecks(visit(encoded), [...checksAfterDecoding(ast), ...checksOfDecodedParts(ast)])
    )
  })
  return visit(root)
}

/** Adds checks to the comment of a node's wire form. */
const withChecks = (ast: AST, checks: ReadonlyArray<string>): AST => {
  if (checks.length === 0) return ast
  if (ast.encoding !== undefined) return mapEncoded(ast, (encoded) => withChecks(encoded, checks))
  const $comment = commentOf(numberRepeats([...checksIn(ast.annotations?.$comment), ...checks]))
  return withFields(ast, { annotations: { ...ast.annotations, $comment } })
}

/**
 * Effect describes nothing of a record, not even its values, unless one pattern can stand for its keys. Such a record
 * is given plain strings as keys, and the checks of its keys are listed.
 */
const withPlainKeys = (ast: AST): AST => {
  if (ast._tag !== "Objects" || ast.propertySignatures.length > 0 || ast.indexSignatures.length !== 1) return ast
  const [signature] = ast.indexSignatures
  if (signature.parameter === Schema.String.ast) return ast
  const ofNulls = withFields(Schema.Record(Schema.String, Schema.Null).ast, {
    indexSignatures: [withFields(signature, { type: Schema.Null.ast })]
  })
  const { schema } = Schema.toJsonSchemaDocument(Schema.make<Schema.Top>(ofNulls))
  if (schema.additionalProperties !== true || "patternProperties" in schema) return ast
  const plain = withFields(ast, { indexSignatures: [withFields(signature, { parameter: Schema.String.ast })] })
  return withChecks(plain, allChecks(signature.parameter, "(keys)").map(lineOf))
}

const filtersOf = (checks: ReadonlyArray<Check> = []): Array<SchemaAST.Filter<unknown>> =>
  checks.flatMap((check) => (check._tag === "Filter" ? [check] : filtersOf(check.checks)))

const describe = ({ annotations }: Check): string =>
  typeof annotations?.expected === "string" ? annotations.expected : CUSTOM_CHECK

const JSON_TYPES: Partial<Record<AST["_tag"], "string" | "number" | "array" | "object">> = {
  String: "string",
  Number: "number",
  Arrays: "array",
  Objects: "object"
}

/** The checks of a node without an encoding that its JSON Schema leaves out, or states too loosely. */
const unexpressedChecks = (ast: AST): Array<string> => [
  ...unexpressedFilters(ast),
  ...(ast._tag === "TemplateLiteral" ? ast.parts.flatMap((part, at) => allChecks(part, `(part ${at + 1})`)) : []).map(
    lineOf
  )
]

const unexpressedFilters = (ast: AST): Array<string> =>
  filtersOf(ast.checks).flatMap((filter) => {
    const { toJsonSchema, representation } = filter.annotations ?? {}
    if (toJsonSchema === undefined) return [describe(filter)]
    if (representation?.schemas !== undefined) return []
    const isApproximate = Array.isArray(toJsonSchema({ type: JSON_TYPES[ast._tag], schemas: [] }))
    if (!isApproximate) return []
    if (ast._tag !== "String" || !representation?.id.endsWith("Length")) return [describe(filter)]
    // JSON Schema keeps the number of a string's greatest length, but halves that of its least.
    const { minLength, minimum = minLength } = representation.payload as { minLength?: number; minimum?: number }
    return minimum === undefined ? [] : [`a length of at least ${minimum}`]
  })

const wireFormOf = (ast: AST): AST => (ast.encoding === undefined ? ast : wireFormOf(ast.encoding.at(-1)!.to))

/** The forms that a value takes after its wire form, as it is decoded. */
const decodedFormsOf = (ast: AST): Array<AST> => [ast, ...ast.encoding!.slice(0, -1).map(({ to }) => to)]

/** What a string or a number must decode to, and the checks of each form that it passes through on the way. */
const checksAfterDecoding = (ast: AST): Array<string> => {
  const wire = wireFormOf(ast)
  const checks = decodedFormsOf(ast).flatMap((form) => filtersOf(form.checks).map(describe))
  if (wire._tag !== "String" && wire._tag !== "Number") return checks
  const expected = wire.annotations?.expected ?? ast.annotations?.expected
  if (typeof expected === "string") return [expected, ...checks]
  return wire._tag === ast._tag ? checks : [`a value that decodes to another type (${ast._tag})`, ...checks]
}

/** A check, and the path to the part of a schema that has it. */
interface PlacedCheck {
  readonly path: string
  readonly text: string
}

const lineOf = ({ path, text }: PlacedCheck): string => (path === "" ? text : `${path}: ${text}`)

/**
 * The checks inside the decoded forms of a node, such as a date in a struct whose keys are renamed. Those that its wire
 * form has too are left out. They are matched without their paths, which the encoding may have changed.
 */
const checksOfDecodedParts = (ast: AST): Array<string> => {
  const onWire = new Set(allChecks(wireFormOf(ast), "").map(({ text }) => text))
  return decodedFormsOf(ast)
    .flatMap((form) => checksOfParts(form, "", new Set()))
    .filter(({ text }) => !onWire.has(text))
    .map(lineOf)
}

/** Every check of a node and its parts, in all of their forms. `seen` holds the suspended schemas that were entered. */
const allChecks = (ast: AST, path: string, seen = new Set<AST>()): Array<PlacedCheck> => {
  const own = ast.encoding === undefined ? filtersOf(ast.checks).map(describe) : checksAfterDecoding(ast)
  return [
    ...own.map((text) => ({ path, text })),
    ...(ast.encoding ? decodedFormsOf(ast) : [ast]).flatMap((form) => checksOfParts(form, path, seen)),
    ...(ast.encoding ? allChecks(wireFormOf(ast), path, seen) : [])
  ]
}

const checksOfParts = (ast: AST, path: string, seen: Set<AST>): Array<PlacedCheck> => {
  const inPart = (part: AST, step = ""): Array<PlacedCheck> => allChecks(part, path + step, seen)
  switch (ast._tag) {
    case "Objects":
      return [
        ...ast.propertySignatures.flatMap(({ name, type }) => inPart(type, `.${String(name)}`)),
        ...ast.indexSignatures.flatMap(({ type }) => inPart(type, "[*]"))
      ]
    case "Arrays":
      return [...ast.elements, ...ast.rest].flatMap((item) => inPart(item, "[]"))
    case "Union": {
      const literals = ast.types.flatMap((type) => (type._tag === "Literal" ? [String(type.literal)] : []))
      const isEnum = literals.length > 0 && literals.length === ast.types.length
      return isEnum
        ? [{ path, text: `one of ${literals.toSorted().join(", ")}` }]
        : ast.types.flatMap((type) => inPart(type))
    }
    case "Suspend":
      if (seen.has(ast)) return []
      seen.add(ast)
      return inPart(ast.thunk())
    default:
      return []
  }
}
