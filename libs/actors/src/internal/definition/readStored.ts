// Decodes stored JSON of any version, and finds the fields of it that the schema does not know.
import * as Result from "effect/Result"
import { type Codec, formatIssues } from "#contract"
import { unknownPaths } from "./unknownFields.ts"
import { encodeOrThrow } from "./userCode.ts"
import type { Versioning } from "./Versioning.ts"

/** A schema with its versions. */
export interface VersionedCodec {
  readonly codec: Codec<unknown>
  readonly versioning: Versioning
}

/** JSON text, and the version of the schema that wrote it. */
export interface StoredText {
  readonly json: string
  readonly version: number
}

/** Returns the stored JSON in this program's version. Throws if it cannot be converted. */
export const currentJson = ({ versioning }: VersionedCodec, { json, version }: StoredText): unknown =>
  versioning.convert(JSON.parse(json), version)

/** Returns the value. Throws if the text cannot be read. */
export const readStored = (schema: VersionedCodec, stored: StoredText): unknown => {
  const decoded = schema.codec.decode(currentJson(schema, stored))
  if (decoded._tag === "Success") return decoded.success
  const { subject, version } = schema.versioning
  throw new Error(
    `${subject}, stored as version ${stored.version}, does not match the schema of version ${version}: ` +
      `${formatIssues(decoded.failure)}. If the schema has changed, raise version and add an upgrade.`
  )
}

/** Returns the text as this program would have stored it. Throws if it has another version, and cannot be read. */
export const convertStored = (schema: VersionedCodec, stored: StoredText): string =>
  stored.version === schema.versioning.version
    ? stored.json
    : (JSON.stringify(encodeOrThrow(schema.codec, readStored(schema, stored), schema.versioning.subject)) ?? "null")

/**
 * Returns the part of the stored JSON that the schema knows: what is left after decoding and encoding it. That works
 * for every kind of schema. Throws if the text cannot be read.
 */
export const knownJson = (schema: VersionedCodec, stored: StoredText): unknown => {
  const encoded = encodeIfPossible(schema.codec, readStored(schema, stored))
  return encoded === undefined ? undefined : JSON.parse(JSON.stringify(encoded))
}

/** Returns undefined if the value cannot be encoded. A schema may still read an old form that it no longer writes. */
export const encodeIfPossible = (codec: Codec<unknown>, value: unknown): unknown => {
  try {
    return Result.getOrUndefined(codec.encode(value))
  } catch {
    return undefined
  }
}

/** Returns the paths of the stored fields that the schema does not know. Throws if the text cannot be read. */
export const unknownFieldsOf = (schema: VersionedCodec, stored: StoredText): ReadonlyArray<string> =>
  unknownPaths(currentJson(schema, stored), knownJson(schema, stored))
