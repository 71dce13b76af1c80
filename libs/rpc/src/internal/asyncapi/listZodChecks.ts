// Lists, in a `$comment`, what a zod schema checks beyond its JSON Schema.
import { checksIn, commentOf, CUSTOM_CHECK, numberRepeats } from "./checksComment.ts"

/** The part of a zod 4 schema or check that is read here. */
interface ZodNode {
  readonly _zod: {
    readonly def: {
      readonly type?: string
      readonly check?: string
      readonly checks?: ReadonlyArray<ZodNode>
      /** The first schema of a pipe or a codec. JSON Schema describes only that one. */
      readonly in?: ZodNode
    }
  }
}

/** The types that zod describes as "any value", although they refuse most. */
const UNREPRESENTABLE = /^(bigint|custom|date|map|nan|set|symbol|undefined|void)$/

/** It is zod's `override` option, which is called for each schema with its JSON Schema. */
export const listZodChecks = (node: {
  readonly zodSchema: ZodNode
  readonly jsonSchema: { $comment?: string }
}): void => {
  const { def } = node.zodSchema["_zod"]
  const checks = (def.checks ?? []).filter((check) => check["_zod"].def.check === "custom").map(() => CUSTOM_CHECK)
  if (UNREPRESENTABLE.test(def.type ?? "")) checks.push(`a value of zod's type ${def.type}`)
  if (def.in !== undefined) checks.push("a value that passes the rest of a pipe")
  // zod has copied the comment of the schema that this one wraps or was derived from.
  if (checks.length > 0)
    node.jsonSchema.$comment = commentOf([...checksIn(node.jsonSchema.$comment), ...numberRepeats(checks)])
}
