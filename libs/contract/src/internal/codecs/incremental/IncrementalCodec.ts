// A codec for a value that changes a little at a time. Values are immutable, so a part with the same identity as last
// time is not converted again, and returns the same output. That makes the cost follow the change, not the value.
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaParser from "effect/SchemaParser"
import { type Codec, SchemaCodec } from "../Codec.ts"
import type { Issues } from "../issues.ts"
import { freeze } from "./freeze.ts"
import { type Conversion, reuse } from "./reuse.ts"
import { type Direction, type Updater, updaterOf } from "./updaters.ts"

/** Returns exactly what the other side will parse: no undefined, no NaN and no object with a `toJSON`. */
const asParsed = (json: unknown): unknown => JSON.parse(JSON.stringify(json) ?? "null")

const schemaOf = (ast: Schema.Top["ast"]) => Schema.make<Schema.Codec<unknown, unknown>>(ast)

const directions: Record<"encode" | "decode", Direction> = {
  decode: { decoded: "output", whole: (ast) => SchemaParser.decodeUnknownSync(schemaOf(ast)) },
  encode: {
    decoded: "input",
    whole(ast) {
      const encode = SchemaParser.encodeUnknownSync(schemaOf(ast))
      return (value) => asParsed(encode(value))
    }
  }
}

const updaters = { encode: new WeakMap<object, Updater>(), decode: new WeakMap<object, Updater>() }

/** Converts one changing value in one direction, and remembers its last conversion. */
export class IncrementalCodec {
  #last: Conversion | undefined = undefined
  readonly #codec: Codec<unknown>
  readonly #direction: "encode" | "decode"

  constructor(codec: Codec<unknown>, direction: "encode" | "decode") {
    this.#codec = codec
    this.#direction = direction
  }

  /** As the codec's own `encode` or `decode`, except that a decoded value is frozen. */
  convert(input: unknown): Result.Result<unknown, Issues> {
    const result = this.#convertChanges(input) ?? this.#convertWhole(input)
    if (result._tag === "Failure") return result
    if (this.#direction === "decode") freeze(result.success, this.#last?.output)
    this.#last = { input, output: result.success }
    return result
  }

  /** Takes a conversion that was made elsewhere as the last one, so that the next output shares parts with this one. */
  remember(input: unknown, output: unknown): void {
    this.#last = { input, output }
  }

  #convertChanges(input: unknown): Result.Result<unknown, never> | undefined {
    const codec = this.#codec
    const direction = this.#direction
    const last = this.#last
    if (last === undefined) return undefined
    if (input === last.input) return Result.succeed(last.output)
    const ast = codec instanceof SchemaCodec ? codec.effectCodec?.astFor(direction) : undefined
    if (ast === undefined) return undefined
    if (!updaters[direction].has(ast)) updaters[direction].set(ast, updaterOf(ast, directions[direction]))
    try {
      return Result.succeed(updaters[direction].get(ast)!(input, last))
    } catch {
      // Converting the whole value says what is wrong with it, with full paths.
      return undefined
    }
  }

  #convertWhole(input: unknown): Result.Result<unknown, Issues> {
    const codec = this.#codec
    const last = this.#last
    const result = this.#direction === "decode" ? codec.decode(input) : Result.map(codec.encode(input), asParsed)
    return last === undefined ? result : Result.map(result, (output) => reuse(last, { input, output }))
  }
}
