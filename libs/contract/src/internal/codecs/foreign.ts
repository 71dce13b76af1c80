// Codecs for the schemas of other libraries.
import * as Predicate from "effect/Predicate"
import * as Result from "effect/Result"
import { boundIssues, type Issues, type ReportedIssue } from "./issues.ts"

/** What weft uses of Standard Schema, version 1. */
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
  /** Checks a value, and gives what to send as JSON. It must leave out what the other side may not see. */
  readonly encode: (value: A) => unknown
  /** The JSON's shape in draft 7, for the AsyncAPI document. */
  readonly jsonSchema?: object
}

type Convert<A = unknown> = (value: unknown) => Result.Result<A, Issues>

interface Converters<A> {
  readonly decode: Convert<A>
  readonly encode: Convert
}

/** What zod 4 has beyond the standard, which knows one direction only. */
interface Reversible {
  safeEncode(value: unknown): { readonly success: boolean; readonly data?: unknown; readonly error?: unknown }
}

/** `role` names the schema in errors. Throws for a value that is no schema. */
export const foreignCodec = <A>(schema: unknown, role: string): Converters<A> => {
  const given = Object(schema) as Partial<StandardSchema<A> & CodecPair<A> & Reversible>
  const standard = given["~standard"]
  if (standard?.version === 1) {
    const decode: Convert<A> = (json) => {
      const result = sync(standard.validate(json), role) as { readonly value: A; readonly issues?: unknown }
      return result.issues ? refuse(result) : Result.succeed(result.value)
    }
    const encode = standard.vendor === "zod" && given.safeEncode ? reverse(given as Reversible, role) : decode
    return { decode, encode: faithful({ decode, encode }, role) }
  }
  if (typeof given.decode !== "function" || typeof given.encode !== "function") {
    throw new TypeError(`${role} must be a Schema from effect/Schema, a Standard Schema or a { decode, encode } pair.`)
  }
  const pair = given as CodecPair<A>
  return {
    decode: catching((json) => pair.decode(json), role),
    encode: catching((value) => pair.encode(value as A), role)
  }
}

const sync = <A>(value: A, role: string): A => {
  // Not `instanceof`: a promise of another realm or library has no `issues` either, and would pass for a valid value.
  if (!Predicate.isPromiseLike(value)) return value
  // Nobody awaits it, and an unhandled rejection would end the process.
  value.then(undefined, () => {})
  throw new TypeError(`${role} gave a Promise, but a schema must be synchronous. Move that check into a handler.`)
}

const refuse = (error: unknown): Result.Result<never, Issues> => {
  const { issues, message = "Invalid value" } = Object(error) as { issues?: Array<ReportedIssue>; message?: string }
  return Result.fail(boundIssues(Array.isArray(issues) && issues.length > 0 ? issues : [{ message }]))
}

const catching =
  <A>(run: (value: unknown) => A, role: string): Convert<A> =>
  (value) => {
    let result: A
    try {
      result = run(value)
    } catch (error) {
      return refuse(error)
    }
    return Result.succeed(sync(result, role))
  }

const BOTH_WAYS = "Use a synchronous schema that converts both ways, such as z.codec or a { decode, encode } pair."

const reverse =
  (schema: Reversible, role: string): Convert =>
  (value) => {
    try {
      const result = schema.safeEncode(value)
      return result.success ? Result.succeed(result.data) : refuse(result.error)
    } catch (cause) {
      throw new TypeError(`${role} cannot encode (${String(cause)}). ${BOTH_WAYS}`, { cause })
    }
  }

// The receiver runs the schema again. So where encoding did more than drop fields, or left something that JSON
// changes, the trip is rehearsed: it must decode, and to a value that encodes the same.
const faithful =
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

/** A value's JSON, in which what JSON would reduce to `null` or `{}` stays apart from those. */
const fingerprint = (value: unknown): string =>
  JSON.stringify(value, function (this: Record<string, unknown>, key, part: unknown) {
    if (typeof part === "number" && !Number.isFinite(part)) return { lost: String(part) }
    if (part instanceof Map || part instanceof Set) return { lost: [...part] }
    // An invalid Date has turned itself into null by now.
    return part === null && this[key] instanceof Date ? { lost: "Invalid Date" } : part
  }) ?? "null"

/** Whether `part` is plain JSON, and `whole` holds the same wherever `part` holds something. */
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
