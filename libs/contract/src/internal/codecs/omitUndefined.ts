// Keeps undefined and null distinct in JSON. Effect encodes undefined as null. For a key that may also hold null, such
// as a field of a patch, that would turn "leave it unchanged" into "clear it". So such a key is omitted instead.
import * as SchemaAST from "effect/SchemaAST"
import * as SchemaGetter from "effect/SchemaGetter"
import { mapEncoded, mapTypes, oncePerNode, withFields } from "./rewriteAst.ts"

type AST = SchemaAST.AST

/**
 * Takes the AST of a JSON codec, and returns one to encode with. It leaves out an optional key or a record's key whose
 * value is undefined, if null could be read as something else there. Every other key is written as Effect writes it.
 */
export const omitUndefined: (json: AST) => AST = oncePerNode((json) => mapEncoded(omitOwnKeys(json), omitUndefined))

const omitOwnKeys = (ast: AST): AST => {
  if (ast._tag !== "Objects" || ast.encoding !== undefined) return ast
  return withFields(ast, {
    propertySignatures: mapTypes(ast.propertySignatures, (type) => (isOptional(type) ? omitIfAmbiguous(type) : type)),
    indexSignatures: mapTypes(ast.indexSignatures, omitIfAmbiguous)
  })
}

const encodedAs = (ast: AST): AST | undefined => ast.encoding?.at(-1)?.to

/** Whether the key may be missing from the JSON, whatever it is in the decoded value. */
const isOptional = (ast: AST): boolean => {
  const encoded = encodedAs(ast)
  return encoded === undefined ? SchemaAST.isOptional(ast) : isOptional(encoded)
}

const isUndefinedAsNull = (ast: AST): boolean =>
  (ast._tag === "Undefined" || ast._tag === "Void") && ast.encoding?.length === 1 && ast.encoding[0].to._tag === "Null"

// A declaration that has no encoding is Schema.Json, or another schema that holds any JSON unchanged, null included.
const mayBeNull = (ast: AST): boolean => ast._tag === "Null" || ast._tag === "Any" || ast._tag === "Declaration"

/** The forms that a value may take in JSON, with unions flattened. */
const alternatives = (ast: AST, seen = new Set<AST>()): Array<AST> => {
  if (seen.has(ast)) return []
  seen.add(ast)
  if (isUndefinedAsNull(ast)) return [ast]
  const encoded = encodedAs(ast)
  if (encoded !== undefined) return alternatives(encoded, seen)
  if (ast._tag === "Suspend") return alternatives(ast.thunk(), seen)
  return ast._tag === "Union" ? ast.types.flatMap((type) => alternatives(type, seen)) : [ast]
}

const omitIfAmbiguous = (type: AST): AST => {
  const forms = alternatives(type)
  return forms.some(isUndefinedAsNull) && forms.some(mayBeNull) ? omit(type) : type
}

/** Rewrites each alternative that encodes undefined as null, so that it omits the key instead. */
const omit: (ast: AST) => AST = oncePerNode((ast) => {
  if (isUndefinedAsNull(ast)) {
    const [link] = ast.encoding!
    const transformation = withFields(link.transformation, { encode: SchemaGetter.omit() })
    return withFields(ast, { encoding: [withFields(link, { transformation })] })
  }
  const holdsAlternatives = ast.encoding !== undefined || ast._tag === "Union" || ast._tag === "Suspend"
  return holdsAlternatives ? mapEncoded(ast, omit) : ast
})
