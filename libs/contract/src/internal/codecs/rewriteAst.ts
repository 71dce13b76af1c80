// Helpers that copy an Effect Schema's AST with changes. A node that does not change is reused, because Effect caches
// parsers by the node's identity.
import * as SchemaAST from "effect/SchemaAST"

type AST = SchemaAST.AST

/** Returns a copy of `node` with these fields replaced, or `node` itself if they already have these values. */
export const withFields = <A extends object>(node: A, fields: { readonly [K in keyof A]?: unknown }): A =>
  Object.entries(fields).every(([name, value]) => Reflect.get(node, name) === value)
    ? node
    : Object.assign(Object.create(Object.getPrototypeOf(node) as object) as A, node, fields)

/** Caches `rewrite` for each node, so that a shared or recursive schema stays shared or recursive. */
export const oncePerNode = (rewrite: (ast: AST) => AST): ((ast: AST) => AST) => {
  const rewritten = new WeakMap<AST, AST>()
  return (ast) => {
    if (!rewritten.has(ast)) rewritten.set(ast, rewrite(ast))
    return rewritten.get(ast)!
  }
}

/**
 * Applies `visit` to what a node is encoded as, or if it has no encoding, to each of its parts. The body of a suspended
 * schema is visited only when it is needed.
 */
export const mapEncoded = (ast: AST, visit: (ast: AST) => AST): AST => {
  const { encoding } = ast
  if (encoding !== undefined) {
    const last = encoding.at(-1)!
    const link = withFields(last, { to: visit(last.to) })
    return link === last ? ast : withFields(ast, { encoding: [...encoding.slice(0, -1), link] })
  }
  const all = (asts: ReadonlyArray<AST>): ReadonlyArray<AST> => SchemaAST.mapOrSame(asts, visit)
  switch (ast._tag) {
    case "Objects":
      return withFields(ast, {
        propertySignatures: mapTypes(ast.propertySignatures, visit),
        indexSignatures: mapTypes(ast.indexSignatures, visit)
      })
    case "Arrays":
      return withFields(ast, { elements: all(ast.elements), rest: all(ast.rest) })
    case "Union":
      return withFields(ast, { types: all(ast.types) })
    case "Suspend": {
      let body: AST | undefined
      return withFields(ast, { thunk: () => (body ??= visit(ast.thunk())) })
    }
    default:
      return ast
  }
}

/** Applies `visit` to the type of each property or index signature. */
export const mapTypes = <A extends { readonly type: AST }>(
  members: ReadonlyArray<A>,
  visit: (ast: AST) => AST
): ReadonlyArray<A> => SchemaAST.mapOrSame(members, (member) => withFields(member, { type: visit(member.type) }))
