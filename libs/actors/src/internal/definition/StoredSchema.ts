// Converts an actor's state, or the entries of one collection, to and from the text that is stored. That text is stored
// with the version of its schema, so that older text can be upgraded when it is read.
import { compile, formatIssues, SchemaCodec, type SchemaFor } from "#contract"
import { checkLimit } from "#runtime"
import { isJsonCopy, onlyValidates } from "./plainState.ts"
import { encodeOrThrow, refusePromise } from "./userCode.ts"

interface Options {
  /** The name of the actor or the collection, such as "Room" or "Room.lines". */
  readonly owner: string
  /** How error messages refer to a value, such as "The state of Room". */
  readonly subject: string
  readonly schema: SchemaFor<unknown>
  readonly version: number | undefined
  readonly upgrades: Readonly<Record<number, ((json: never) => unknown) | undefined>> | undefined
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
}

export class StoredSchema {
  readonly owner: string
  readonly codec: SchemaCodec<unknown>
  readonly version: number
  private readonly options: Options
  private readonly isPlain: boolean

  /** Throws if the schema or the version cannot work. */
  constructor(options: Options) {
    this.options = options
    this.owner = options.owner
    this.codec = new SchemaCodec(options.schema, options.subject)
    this.isPlain = onlyValidates(options.schema)
    this.version = checkLimit("version", options.version ?? 1)
    if (this.version === Infinity) throw new RangeError("version is Infinity. Use a whole number of 1 or more.")
    compile(this.codec)
  }

  /** Throws if the value does not match the schema, is too large, or could not be read back. */
  write(value: unknown): Written {
    const { subject, maxBytes, limitName } = this.options
    const encoded = encodeOrThrow(this.codec, value, subject)
    const text = JSON.stringify(encoded) ?? "null"
    // A character takes at most three bytes, so the bytes of a short text need not be counted.
    if (3 * text.length > maxBytes && Buffer.byteLength(text) > maxBytes)
      throw new RangeError(`${subject} takes ${Buffer.byteLength(text)} bytes; ${limitName} is ${maxBytes}.`)
    if (this.isPlain && isJsonCopy(value, encoded)) return { text, value: encoded, json: encoded }
    const json: unknown = JSON.parse(text)
    const decoded = this.codec.decode(json)
    // Another library's decoder may have changed the JSON in place.
    if (decoded._tag === "Success") return { text, value: decoded.success, json: this.codec.effectCodec && json }
    throw new TypeError(
      `${subject} could not be read back, since its schema does not decode what it encodes: ` +
        formatIssues(decoded.failure)
    )
  }

  /** Throws if the text cannot be read. An older version is upgraded in memory only. */
  read(text: string, storedVersion: number): unknown {
    const { owner, version } = this
    const { subject, upgrades } = this.options
    if (storedVersion > version) {
      throw new Error(
        `${subject} has version ${storedVersion}, but this program knows only up to ${version}. Run the newer program.`
      )
    }
    let json: unknown = JSON.parse(text)
    for (let from = storedVersion; from < version; from++) {
      const upgrade = upgrades?.[from]
      if (upgrade === undefined)
        throw new Error(`${subject} has version ${from}. Add upgrades[${from}], which gives version ${from + 1}.`)
      json = refusePromise(upgrade(json as never), `upgrades[${from}] of ${owner}`, "Return the JSON itself.")
    }
    const decoded = this.codec.decode(json)
    if (decoded._tag === "Success") return decoded.success
    throw new Error(
      `${subject}, stored as version ${storedVersion}, does not match the schema of version ${version}: ` +
        `${formatIssues(decoded.failure)}. If the schema has changed, raise version and add an upgrade.`
    )
  }
}
