// Lists, in a `$comment`, what an Effect Schema checks beyond its JSON Schema. Without that, a date would look like any
// string, and `weft check` would pass a change from one to the other. A comment is used because strict validators
// refuse keywords that they do not know.
import type * as SchemaAST from "effect/SchemaAST"
import { mapEncoded, oncePerNode, withFields } from "#contract"

type AST = SchemaAST.AST
type Check = SchemaAST.Check<unknown>

/** Use the result only for JSON Schema. */
export const listChecks = (root: AST): AST => {
  const visit: (ast: AST) => AST = oncePerNode((ast) => {
    if (ast.encoding === undefined) return withChecks(mapEncoded(ast, visit), unexpressedChecks(ast))
    return mapEncoded(ast, (encoded) => withChecks(visit(encoded), checksAfterDecoding(ast)))
  })
  return visit(root)
}

const PREFIX = "Also checked: "

/** Adds checks to the comment of a node's wire form, one on each line. */
const withChecks = (ast: AST, checks: ReadonlyArray<string>): AST => {
  if (checks.length === 0) return ast
  if (ast.encoding !== undefined) return mapEncoded(ast, (encoded) => withChecks(encoded, checks))
  const { $comment } = ast.annotations ?? {}
  const start = typeof $comment === "string" && $comment.startsWith(PREFIX) ? `${$comment}\n` : PREFIX
  return withFields(ast, { annotations: { ...ast.annotations, $comment: start + checks.join("\n") } })
}

const filtersOf = (checks: ReadonlyArray<Check> = []): Array<SchemaAST.Filter<unknown>> =>
  checks.flatMap((check) => (check._tag === "Filter" ? [check] : filtersOf(check.checks)))

const describe = ({ annotations }: Check): string =>
  typeof annotations?.expected === "string" ? annotations.expected : "a custom check"

const JSON_TYPES: Partial<Record<AST["_tag"], "string" | "number" | "array" | "object">> = {
  String: "string",
  Number: "number",
  Arrays: "array",
  Objects: "object"
}

/** The checks of a node without an encoding that its JSON Schema leaves out, or states too loosely. */
const unexpressedChecks = (ast: AST): Array<string> =>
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

/** What a string or a number must decode to, and the checks of each form that it passes through on the way. */
const checksAfterDecoding = (ast: AST): Array<string> => {
  const wire = wireFormOf(ast)
  const forms = [ast, ...ast.encoding!.slice(0, -1).map(({ to }) => to)]
  const checks = forms.flatMap((form) => filtersOf(form.checks).map(describe))
  if (wire._tag !== "String" && wire._tag !== "Number") return checks
  const expected = wire.annotations?.expected ?? ast.annotations?.expected
  if (typeof expected === "string") return [expected, ...checks]
  return wire._tag === ast._tag ? checks : [`a value that decodes to another type (${ast._tag})`, ...checks]
}
