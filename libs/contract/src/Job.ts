// Defines a job: long work that outlives the connection that started it. weft/jobs runs jobs.
import { getOrThrowWith } from "effect/Result"
import { IS_PRODUCTION_PAGE } from "#runtime"
import * as Call from "./Call.ts"
import { type Codec, noError, noInput, noItem, noOutput, SchemaCodec, type SchemaFor } from "./internal/codecs/Codec.ts"
import { endCodec } from "./internal/codecs/endCodec.ts"
import type { Inferred } from "./internal/Inferred.ts"
import type { JobEnd } from "./internal/JobEnd.ts"
import { checkName } from "./internal/names.ts"

/** A type of job. Each key names one job of the type, which emits items and then ends. */
export interface Job<Name extends string, Input, Item, Result, Error> {
  readonly _tag: "Job"
  /** The name of the type, on the wire and in the store. */
  readonly name: Name
  /** The codec of what the job is started with. */
  readonly input: Codec<Input>
  /** The codec of each item that it emits. */
  readonly item: Codec<Item>
  /** The codec of what it succeeds with. */
  readonly result: Codec<Result>
  /** The codec of the errors that it declares. */
  readonly error: Codec<Error>
  /** Shown in the AsyncAPI document. */
  readonly description: string | undefined
}

/** Any job, whatever its name and types. */
export type Any = Job<string, unknown, unknown, unknown, unknown>

/** What a job is started with. */
export type Input<J extends Any> = J["input"] extends Codec<infer A> ? A : never

/** Each item that a job emits. */
export type Item<J extends Any> = J["item"] extends Codec<infer A> ? A : never

/** What a job succeeds with. */
export type Result<J extends Any> = J["result"] extends Codec<infer A> ? A : never

/** The errors that a job declares. */
export type Error<J extends Any> = J["error"] extends Codec<infer A> ? A : never

/** How a job ended: `done`, `failed`, `cancelled` or `interrupted`. */
export type End<J extends Any> = JobEnd<Result<J>, Error<J>>

/** What a follower receives: each item with its offset, which counts from 1, and last the end. */
export type Update<J extends Any> =
  | {
      readonly _tag: "Item"
      /** The item's place in the job's output. */
      readonly offset: number
      /** What the job emitted. */
      readonly item: Item<J>
    }
  | {
      readonly _tag: "End"
      /** How the job ended. */
      readonly end: End<J>
    }

/** The input of the message that tells an actor of a job's end. */
export interface Ended<J extends Any> {
  /** The job's key. */
  readonly key: string
  /** How the job ended. */
  readonly end: End<J>
}

/** Defines a job. Its name is stored with its output, so do not change it. Throws if the name has a dot or is `rpc`. */
export const make = <
  const Name extends string,
  Input = void,
  Item = never,
  Result = void,
  Error extends { readonly _tag: string } = never
>(
  name: Name,
  options: {
    /** Without it, the job takes no input. */
    readonly input?: SchemaFor<Input>
    /** Without it, the job emits nothing, and its followers get only its end. */
    readonly item?: SchemaFor<Item>
    /** Without it, the job's result is `null` on the wire. */
    readonly result?: SchemaFor<Result>
    /** A tagged error, or a union of them. Any other failure is a defect, whose details stay on the server. */
    readonly error?: SchemaFor<Error>
    /** For readers of the AsyncAPI document. */
    readonly description?: string
  } = {}
): Job<Name, Inferred<Input>, Inferred<Item>, Inferred<Result>, Inferred<Error>> => {
  if (!IS_PRODUCTION_PAGE) checkName("job", name)
  const { input, item, result, error, description } = options
  return {
    _tag: "Job",
    name,
    input: input ? new SchemaCodec(input, `The input of ${name}`) : (noInput as Codec<Input>),
    item: item ? new SchemaCodec(item, `An item of ${name}`) : noItem,
    result: result ? new SchemaCodec(result, `The result of ${name}`) : (noOutput as Codec<Result>),
    error: error ? new SchemaCodec(error, `An error of ${name}`) : noError,
    description
  }
}

/** Defines the message by which an actor is told that a job has ended: `{ Summarized: Job.onEnd(Summary) }`. */
export const onEnd = <J extends Any>(job: J): Call.Call<Ended<J>, void, never> => {
  const codec = endCodec(job)
  const convert =
    (direction: "decode" | "encode") =>
    (value: unknown): Ended<J> => {
      const { key, end } = Object(value) as Ended<Any>
      if (typeof key !== "string") throw new TypeError("Expected the key of a job")
      // A call's own `decode` and `encode` report invalid input by throwing it as `{ issues }`.
      return { key, end: getOrThrowWith(codec[direction](end), (issues) => ({ issues })) as End<J> }
    }
  return Call.make({ input: { decode: convert("decode"), encode: convert("encode") } })
}
