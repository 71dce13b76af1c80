// Keeps a schema's descriptions in its JSON Schema. Effect builds JSON Schema from a schema's wire form (its "encoded
// side") alone, so it would lose the description of anything that is transformed, such as a date or a class.
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { mapEncoded, oncePerNode } from "#contract"

type AST = SchemaAST.AST

/** Copies each description to the encoded side, unless that has its own. Use the result only for JSON Schema. */
export const describeEncoded = (root: AST): AST => {
  const visit: (ast: AST) => AST = oncePerNode((ast) => {
    // A schema that is its own wire form keeps its description, so only its parts are visited.
    if (ast.encoding === undefined) return mapEncoded(ast, visit)
    return mapEncoded(ast, (encoded) => withDescription(visit(encoded), SchemaAST.resolveDescription(ast)))
  })
  return visit(root)
}

const withDescription = (ast: AST, description: string | undefined): AST =>
  description === undefined || SchemaAST.resolveDescription(SchemaAST.toEncoded(ast)) !== undefined
    ? ast
    : Schema.make<Schema.Top>(ast).pipe(Schema.annotateEncoded({ description })).ast
