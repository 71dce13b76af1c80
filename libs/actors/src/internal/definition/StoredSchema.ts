// Converts an actor's state, or the entries of one collection, to and from the text that is stored. That text is stored
// with the version of its schema, so that text of another version can be converted when it is read.
import { compile, formatIssues, SchemaCodec, type SchemaFor } from "#contract"
import type { StorageOptions } from "./Definition.ts"
import { isJsonCopy, onlyValidates } from "./plainState.ts"
import { currentJson, knownJson, readStored, type StoredText, type VersionedCodec } from "./readStored.ts"
import { carryOver, hasEveryField, unknownPaths } from "./unknownFields.ts"
import { encodeOrThrow } from "./userCode.ts"
import { Versioning } from "./Versioning.ts"

interface Options {
  /** The name of the actor or the collection, such as "Room" or "Room.lines". */
  readonly owner: string
  /** How error messages refer to a value, such as "The state of Room". */
  readonly subject: string
  readonly schema: SchemaFor<unknown>
  readonly storage: StorageOptions
  /** The limit on the size of the text, and the name of the option that sets it. */
  readonly maxBytes: number
  readonly limitName: string
}

export interface Written {
  readonly text: string
  /** What reading the text back would return. */
  readonly value: unknown
  /** What the text would parse to, if that is at hand. */
  readonly json: unknown
  /** Whether the text has fields that the schema does not know, which were kept from the text that it replaces. */
  readonly hasUnknownFields?: boolean
  /** The paths of such fields that were not kept. */
  readonly dropped?: ReadonlyArray<string>
}

export class StoredSchema implements VersionedCodec {
  readonly owner: string
  readonly codec: SchemaCodec<unknown>
  readonly versioning: Versioning
  readonly version: number
  readonly keepsUnknownFields: boolean
  private readonly options: Options
  private readonly isPlain: boolean

  /** Throws if the schema or the versions cannot work. */
  constructor(options: Options) {
    this.options = options
    this.owner = options.owner
    this.codec = new SchemaCodec(options.schema, options.subject)
    this.isPlain = onlyValidates(options.schema)
    this.versioning = new Versioning(options.owner, options.subject, options.storage)
    this.version = this.versioning.version
    this.keepsUnknownFields = options.storage.keepUnknownFields === true
    compile(this.codec)
  }

  /**
   * Throws if the value does not match the schema, is too large, or could not be read back. `replaced` is the text that
   * the value takes the place of, if that may have fields which the schema does not know.
   */
  write(value: unknown, replaced?: StoredText): Written {
    const written = this.encode(value)
    if (replaced === undefined) return written
    const stored = currentJson(this, replaced)
    if (hasEveryField(written.json ?? JSON.parse(written.text), stored)) return written
    const known = knownJson(this, replaced)
    const dropped = unknownPaths(stored, known)
    if (dropped.length === 0) return written
    if (!this.keepsUnknownFields) return { ...written, dropped }
    const { json, lost } = carryOver(stored, known, JSON.parse(written.text))
    return { ...this.readBack(this.toText(json)), hasUnknownFields: true, ...(lost.length > 0 && { dropped: lost }) }
  }

  /** Throws if the text cannot be read. Another version is converted in memory only. */
  read(json: string, version: number): unknown {
    return readStored(this, { json, version })
  }

  private encode(value: unknown): Written {
    const encoded = encodeOrThrow(this.codec, value, this.options.subject)
    const text = this.toText(encoded)
    return this.isPlain && isJsonCopy(value, encoded) ? { text, value: encoded, json: encoded } : this.readBack(text)
  }

  private toText(json: unknown): string {
    const { subject, maxBytes, limitName } = this.options
    const text = JSON.stringify(json) ?? "null"
    // A character takes at most three bytes, so the bytes of a short text need not be counted.
    if (3 * text.length > maxBytes && Buffer.byteLength(text) > maxBytes)
      throw new RangeError(`${subject} takes ${Buffer.byteLength(text)} bytes; ${limitName} is ${maxBytes}.`)
    return text
  }

  private readBack(text: string): Written {
    const json: unknown = JSON.parse(text)
    const decoded = this.codec.decode(json)
    // Another library's decoder may have changed the JSON in place.
    if (decoded._tag === "Success") return { text, value: decoded.success, json: this.codec.effectCodec && json }
    throw new TypeError(
      `${this.options.subject} could not be read back, since its schema does not decode what it encodes: ` +
        formatIssues(decoded.failure)
    )
  }
}
