// Keeps a schema's descriptions in its JSON Schema. Effect builds JSON Schema from the encoded side alone, so it would
// lose the description of anything that is transformed, such as a number, a date or a class.
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { mapEncoded, oncePerNode } from "#contract"

type AST = SchemaAST.AST

/** Copies each description to the encoded side, unless that has its own. Use the result only for JSON Schema. */
export const describeEncoded = (root: AST): AST => {
  const visit: (ast: AST) => AST = oncePerNode((ast) =>
    mapEncoded(ast, ast.encoding ? (to) => describe(visit(to), SchemaAST.resolveDescription(ast)) : visit)
  )
  return visit(root)
}

const describe = (ast: AST, description: string | undefined): AST =>
  description === undefined || SchemaAST.resolveDescription(SchemaAST.toEncoded(ast)) !== undefined
    ? ast
    : Schema.make<Schema.Top>(ast).pipe(Schema.annotateEncoded({ description })).ast
