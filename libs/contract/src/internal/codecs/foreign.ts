// Codecs for schemas that are not Effect's: Standard Schemas (zod, Valibot and others), and pairs of functions.
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import { IS_PRODUCTION_PAGE } from "#runtime"
import { boundIssues, type Issues, type ReportedIssue } from "./issues.ts"

/** The part of Standard Schema, version 1, that weft uses. */
export interface StandardSchema<A> {
  readonly "~standard": {
    readonly version: 1
    readonly vendor: string
    readonly validate: (value: unknown) => unknown
    readonly types?: { readonly output: A } | undefined
  }
}

/**
 * A schema as two synchronous functions. Each refuses a value by throwing. The error's `issues`, a list of
 * `{ path, message }`, or else its message, tell the sender why.
 */
export interface CodecPair<A> {
  /** Checks parsed JSON, and makes a value of it. */
  readonly decode: (json: unknown) => A
  /** Checks a value, and returns what to send as JSON. It must leave out what the other side may not see. */
  readonly encode: (value: A) => unknown
  /** The JSON's shape in draft 7, for the AsyncAPI document. */
  readonly jsonSchema?: object
}

type Convert<A = unknown> = (value: unknown) => Result.Result<A, Issues>

interface Converters<A> {
  readonly decode: Convert<A>
  readonly encode: Convert
}

/** zod 4's method for encoding. Standard Schema itself can only decode. */
interface Reversible {
  safeEncode(value: unknown): { readonly success: boolean; readonly data?: unknown; readonly error?: unknown }
}

/** Throws if `schema` is not a schema. `role` says what the schema is for, in error messages. */
export const foreignCodec = <A>(schema: unknown, role: string): Converters<A> => {
  const given = Object(schema) as Partial<StandardSchema<A> & CodecPair<A> & Reversible>
  const standard = given["~standard"]
  if (standard?.version === 1) {
    const decode: Convert<A> = (json) => {
      const result = requireSync(standard.validate(json), role) as { readonly value: A; readonly issues?: unknown }
      return result.issues ? toIssues(result) : Result.succeed(result.value)
    }
    const encode = standard.vendor === "zod" && given.safeEncode ? zodEncoder(given as Reversible, role) : decode
    return { decode, encode: checkRoundTrip({ decode, encode }, role) }
  }
  if (!IS_PRODUCTION_PAGE && (typeof given.decode !== "function" || typeof given.encode !== "function")) {
    throw new TypeError(`${role} must be a Schema from effect/Schema, a Standard Schema or a { decode, encode } pair.`)
  }
  const pair = given as CodecPair<A>
  return {
    decode: catching((json) => pair.decode(json), role),
    encode: catching((value) => pair.encode(value as A), role)
  }
}

/** Returns `value`, or throws if it is a promise, because schemas must be synchronous. */
const requireSync = <A>(value: A, role: string): A => {
  // `instanceof` would miss a promise from another realm or library. It has no `issues`, so it would look valid.
  if (!Predicate.isPromiseLike(value)) return value
  // Nobody awaits it, and an unhandled rejection would end the process.
  value.then(undefined, () => {})
  throw new TypeError(`${role} gave a Promise, but a schema must be synchronous. Move that check into a handler.`)
}

/** Turns a thrown error or a failed validation into issues. */
const toIssues = (error: unknown): Result.Result<never, Issues> => {
  const { issues, message = "Invalid value" } = Object(error) as { issues?: Array<ReportedIssue>; message?: string }
  return Result.fail(boundIssues(Array.isArray(issues) && issues.length > 0 ? issues : [{ message }]))
}

/** Wraps one function of a pair, which refuses a value by throwing. */
const catching =
  <A>(run: (value: unknown) => A, role: string): Convert<A> =>
  (value) => {
    let result: A
    try {
      result = run(value)
    } catch (error) {
      return toIssues(error)
    }
    return Result.succeed(requireSync(result, role))
  }

const BOTH_WAYS = "Use a synchronous schema that converts both ways, such as z.codec or a { decode, encode } pair."

/** Encodes with zod's `safeEncode`, which throws for a schema that only converts one way. */
const zodEncoder =
  (schema: Reversible, role: string): Convert =>
  (value) => {
    try {
      const result = schema.safeEncode(value)
      return result.success ? Result.succeed(result.data) : toIssues(result.error)
    } catch (cause) {
      throw new TypeError(`${role} cannot encode (${String(cause)}). ${BOTH_WAYS}`, { cause })
    }
  }

// Makes sure that the receiver, which runs the same schema, will get the value that was sent. If encoding only dropped
// fields and left plain JSON, that is certain. Otherwise the round trip is tried here: the JSON must decode, and the
// result must encode to the same JSON.
const checkRoundTrip =
  ({ decode, encode }: Converters<unknown>, role: string): Convert =>
  (value) => {
    const first = encode(value)
    if (Result.isFailure(first) || isJsonWithin(first.success, value)) return first
    const text = JSON.stringify(first.success) ?? "null"
    const second = Result.flatMap(decode(JSON.parse(text)), encode)
    if (Result.isSuccess(second) && fingerprint(second.success) === fingerprint(first.success)) {
      return Result.succeed(JSON.parse(text))
    }
    throw new TypeError(`${role} does not read back what it writes as JSON. ${BOTH_WAYS}`)
  }

/** Like `JSON.stringify`, but values that JSON reduces to `null` or `{}`, such as NaN or a Map, stay distinct. */
const fingerprint = (value: unknown): string =>
  JSON.stringify(value, function (this: Record<string, unknown>, key, part: unknown) {
    if (typeof part === "number" && !Number.isFinite(part)) return { lost: String(part) }
    if (part instanceof Map || part instanceof Set) return { lost: [...part] }
    // `toJSON` has already turned an invalid Date into null, so the original is looked up on its parent.
    return part === null && this[key] instanceof Date ? { lost: "Invalid Date" } : part
  }) ?? "null"

/** Whether `part` is plain JSON, and equals `whole` except that it may lack some object keys. */
const isJsonWithin = (part: unknown, whole: unknown): boolean => {
  if (typeof part !== "object" || part === null) {
    return part === whole && (part === null || typeof part === "string" || part === !!part || Number.isFinite(part))
  }
  if (typeof whole !== "object" || whole === null) return false
  if (Array.isArray(part)) {
    return (
      Array.isArray(whole) && part.length === whole.length && part.every((item, at) => isJsonWithin(item, whole[at]))
    )
  }
  return (
    Object.getPrototypeOf(part) === Object.prototype &&
    Object.entries(part).every(([key, item]) => isJsonWithin(item, Reflect.get(whole, key)))
  )
}
