// Converts a contract's schemas to JSON Schema, and adds them to the AsyncAPI document. It is separate from the codecs
// to keep JSON Schema out of browser bundles.
import * as JsonSchema from "effect/JsonSchema"
import * as Schema from "effect/Schema"
import * as SchemaRepresentation from "effect/SchemaRepresentation"
import type { StandardJSONSchemaV1 } from "effect/StandardSchema"
import { type Codec, isSchemaCodec } from "#contract"
import { describeEncoded } from "./describeEncoded.ts"
import { listChecks } from "./listChecks.ts"
import { listZodChecks } from "./listZodChecks.ts"

export type Json = Record<string, unknown>

/** Joins names into a key of `components`, which allows few characters. Different names give different keys. */
export const keyOf = (...names: ReadonlyArray<string>): string =>
  names.map((name) => name.replace(/\W/gu, (other) => `-${other.codePointAt(0)?.toString(16)}-`)).join(".")

const SCHEMAS_PATH = "#/components/schemas/"

/** A schema that has been added to the document. */
export interface AddedSchema {
  readonly ref: Json
  /** The schema as text. Two schemas that are written alike have the same shape. */
  readonly shape: string
  readonly nulls: Nulls
}

/** Adds a codec's JSON Schema and its definitions to `schemas`. Returns undefined if the user declared no schema. */
export const addSchema = (schemas: Json, key: string, codec: Codec<unknown> | undefined): AddedSchema | undefined => {
  if (codec === undefined || !isSchemaCodec(codec)) return undefined
  let text: string
  try {
    text = JSON.stringify(draft7(codec.schema))
  } catch (cause) {
    throw new TypeError(`${key} has no JSON Schema (${String(cause)}). Give it as a pair with a jsonSchema.`, { cause })
  }
  const { definitions, $defs, ...root } = JSON.parse(text, (name, value: unknown) => {
    if (typeof value !== "string") return value
    // These keywords would make references resolve against something other than the document.
    if (name === "$schema" || name === "$id") return undefined
    return name === "$ref" ? relocateRef(value, key) : value
  }) as { readonly definitions?: Json; readonly $defs?: Json }
  schemas[key] = root
  for (const [name, schema] of Object.entries({ ...definitions, ...$defs })) schemas[`${key}.${keyOf(name)}`] = schema
  return { ref: { $ref: SCHEMAS_PATH + key }, shape: text, nulls: nullsOf(schemas, root) }
}

/** Whether a schema's values are null. It is "perhaps" wherever a quick look cannot tell. */
type Nulls = "always" | "never" | "perhaps"

const nullsOf = (schemas: Json, schema: unknown, depth = 0): Nulls => {
  // The limit on depth stops a cycle of references.
  if (typeof schema !== "object" || schema === null || depth > 8) return "perhaps"
  const { $ref, type, anyOf, oneOf = anyOf } = schema as Json
  if (typeof $ref === "string") return nullsOf(schemas, schemas[$ref.slice(SCHEMAS_PATH.length)], depth + 1)
  if (type === "null") return "always"
  if (type !== undefined) return [type].flat().includes("null") ? "perhaps" : "never"
  const isNeverNull = (member: unknown): boolean => nullsOf(schemas, member, depth + 1) === "never"
  return Array.isArray(oneOf) && oneOf.every(isNeverNull) ? "never" : "perhaps"
}

/** Rewrites a reference inside a schema, so that it still resolves once the schema is stored under `key`. */
const relocateRef = (ref: string, key: string): string => {
  if (!ref.startsWith("#")) return ref
  const [, token, rest] = /^#\/(?:definitions|\$defs)\/([^/]+)(.*)$/.exec(ref) ?? []
  if (token === undefined) return SCHEMAS_PATH + key + ref.slice(1)
  // Unescapes the name (RFC 6901 §4 and §6). Some libraries do not escape a percent sign, so a lone one is kept.
  const name = token
    .replace(/(%[\da-f]{2})+/gi, decodeURIComponent)
    .replaceAll("~1", "/")
    .replaceAll("~0", "~")
  return `${SCHEMAS_PATH}${key}.${keyOf(name)}${rest}`
}

// Converts any kind of schema to JSON Schema draft 7, of which AsyncAPI's own schema format is a superset.
const draft7 = (schema: object): object => {
  if (Schema.isSchema(schema)) {
    const json = SchemaRepresentation.toRepresentation(listChecks(describeEncoded(Schema.toCodecJson(schema).ast)))
    const options = { includeAnnotationKey: (key: string) => key === "$comment" }
    const document = JsonSchema.toDocumentDraft07(SchemaRepresentation.toJsonSchemaDocument(json, options))
    return { ...document.schema, definitions: document.definitions }
  }
  const { "~standard": standard, jsonSchema } = schema as {
    readonly "~standard"?: Partial<StandardJSONSchemaV1.Props>
    readonly jsonSchema?: object
  }
  // The JSON is always the schema's input side, whichever way the message travels.
  const libraryOptions = standard?.vendor === "zod" ? { unrepresentable: "any", override: listZodChecks } : undefined
  const given = standard ? standard.jsonSchema?.input({ target: "draft-07", libraryOptions }) : jsonSchema
  return given ?? { $comment: "This schema does not describe itself." }
}
