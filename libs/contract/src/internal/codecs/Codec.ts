// Turns a user's schema into a `Codec`, which converts between values and JSON. The rest of weft uses only `Codec`, so
// it does not matter there which schema library the user chose.
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { type CodecPair, foreignCodec, type StandardSchema } from "./foreign.ts"
import { boundIssues, type Issues } from "./issues.ts"
import { omitUndefined } from "./omitUndefined.ts"

/**
 * An Effect Schema, a Standard Schema or a `CodecPair`, for values of type `A`. It must be synchronous and need no
 * services.
 */
export type SchemaFor<A> = Schema.ConstraintCodec<A, unknown> | StandardSchema<A> | CodecPair<A>

/**
 * Converts between values and JSON. An invalid value gives issues. Either method throws only if the schema is faulty.
 */
export interface Codec<A> {
  decode(json: unknown): Result.Result<A, Issues>
  /** Leaves out whatever the schema does not declare. */
  encode(value: A): Result.Result<unknown, Issues>
}

/** The codec for any kind of schema that a user may pass. It keeps the schema, for the AsyncAPI document. */
export class SchemaCodec<A> implements Codec<A> {
  readonly schema: SchemaFor<A>
  /** Set only for an Effect Schema, which unlike the other kinds can be inspected and compiled. */
  readonly effectCodec: EffectCodec<A> | undefined
  private readonly codec: Codec<A>

  /** `role` says what the schema is for, such as "A call's input". It is used in error messages. */
  constructor(schema: SchemaFor<A>, role: string) {
    this.schema = schema
    this.effectCodec = Schema.isSchema(schema) ? new EffectCodec(schema as EffectSchema<A>) : undefined
    this.codec = this.effectCodec ?? foreignCodec(schema, role)
  }

  decode(json: unknown): Result.Result<A, Issues> {
    return this.codec.decode(json)
  }

  encode(value: A): Result.Result<unknown, Issues> {
    return this.codec.encode(value)
  }
}

/** Unlike `instanceof`, this also recognizes the codecs of a contract that another copy of weft made. */
export const isSchemaCodec = <A>(codec: Codec<A>): codec is SchemaCodec<A> => "schema" in codec

type EffectSchema<A> = Schema.ConstraintCodec<A, unknown>
type Parse<A> = (input: unknown, options?: SchemaAST.ParseOptions) => Result.Result<A, SchemaIssue.Issue>

/** The codec for an Effect Schema. */
class EffectCodec<A> implements Codec<A> {
  private readonly json: EffectSchema<A>
  // Whether the schema is a struct without fields. Effect treats that as "anything but null", and would encode every
  // field of a value, so such a schema is encoded as `{}` here.
  private readonly declaresNothing: boolean
  private decoder: Parse<A> | undefined
  private encoder: Parse<unknown> | undefined
  private enable: ((ast: SchemaAST.AST) => void) | undefined

  constructor(schema: EffectSchema<A>) {
    this.json = Schema.toCodecJson(schema)
    const { ast } = schema
    this.declaresNothing =
      ast._tag === "Objects" && !ast.encoding && ast.propertySignatures.length + ast.indexSignatures.length === 0
  }

  decode(json: unknown): Result.Result<A, Issues> {
    return parse((this.decoder ??= this.parserOf(this.json.ast)), json)
  }

  encode(value: A): Result.Result<unknown, Issues> {
    if (this.declaresNothing) return Result.succeed({})
    return parse((this.encoder ??= this.parserOf(SchemaAST.flip(omitUndefined(this.json.ast)))), value)
  }

  /** The AST by which values are converted, or undefined if it does not tell the whole story. */
  astFor(direction: "encode" | "decode"): SchemaAST.AST | undefined {
    if (this.declaresNothing) return undefined
    return direction === "decode" ? this.json.ast : omitUndefined(this.json.ast)
  }

  /** Makes decoding and encoding use Effect's schema compiler from the next use on. */
  compileWith(enable: (ast: SchemaAST.AST) => void): void {
    this.enable = enable
    this.decoder = this.encoder = undefined
  }

  // Parsers are built on first use, because a suspended schema may refer to one that is defined after this codec.
  private parserOf<T>(ast: SchemaAST.AST): Parse<T> {
    this.enable?.(ast)
    return SchemaParser.decodeUnknownResult(Schema.make<Schema.Codec<T, unknown>>(ast))
  }
}

const format = SchemaIssue.makeFormatterStandardSchemaV1()

// Collecting every issue takes time in proportion to the value, whose size the sender chooses. So all issues are
// reported only for a small value, and just the first for a large one.
const parse = <A>(run: Parse<A>, input: unknown): Result.Result<A, Issues> => {
  const first = run(input)
  if (Result.isSuccess(first)) return first as Result.Result<A, never>
  const all = budgetAfter(input, 128, 5) >= 0 ? run(input, { errors: "all" }) : first
  return Result.fail(boundIssues(format(Result.isFailure(all) ? all.failure : first.failure).issues))
}

/** Subtracts one from `budget` for each part of `value`. The result is negative if it is too large or too deep. */
const budgetAfter = (value: unknown, budget: number, depth: number): number => {
  if (typeof value !== "object" || value === null) return budget - 1
  if (depth === 0) return -1
  budget--
  for (const part of Symbol.iterator in value ? (value as Iterable<unknown>) : Object.values(value)) {
    if ((budget = budgetAfter(part, budget, depth - 1)) < 0) break
  }
  return budget
}

/** The input of a call that takes none. JSON-RPC clients send that as `{}` or `[]`. */
export const noInput: Codec<void> = {
  decode: (json) =>
    Array.isArray(json) && json.length > 0 ? Result.fail([{ path: [], message: "Expected no input" }]) : Result.void,
  encode: () => Result.succeed({})
}

/** The output of a call that returns nothing. */
export const noOutput: Codec<void> = { decode: () => Result.void, encode: () => Result.succeed(null) }

const refuseAll = (message: string): Codec<never> => {
  const decode = () => Result.fail([{ path: [], message }])
  return { decode, encode: decode }
}

/** The error of a call that declares none. */
export const noError: Codec<never> = refuseAll("The call declares no error")

/** The item of a job that declares none. */
export const noItem: Codec<never> = refuseAll("The job declares no item")

/** The event of a topic with presence alone. */
export const noEvent: Codec<never> = refuseAll("The topic declares no event")
