// Defines a call: the schemas of its input, its output and its errors.
import { IS_PRODUCTION_PAGE } from "#runtime"
import { type Codec, noError, noInput, noOutput, SchemaCodec, type SchemaFor } from "./internal/codecs/Codec.ts"
import { checkCallInput } from "./internal/definitionChecks.ts"
import type { Inferred } from "./internal/Inferred.ts"

/** What both kinds of call have. `Options` explains the fields. */
interface Described<Input, Output, Error> {
  readonly input: Codec<Input>
  readonly output: Codec<Output>
  readonly error: Codec<Error>
  readonly concurrent: boolean
  readonly idempotent: boolean
  readonly description: string | undefined
}

/** A request that gets one answer: an `Output`, or an `Error` that it declares. */
export interface Call<Input, Output, Error> extends Described<Input, Output, Error> {
  readonly _tag: "Call"
}

/** A request that gets any number of `Output`s, and then ends or fails with an `Error` that it declares. */
export interface StreamCall<Input, Output, Error> extends Described<Input, Output, Error> {
  readonly _tag: "StreamCall"
}

/** Any call of either kind, whatever its types. */
export type Any = Call<unknown, unknown, unknown> | StreamCall<unknown, unknown, unknown>

/** What the caller passes and the handler receives. */
export type Input<C extends Any> = C["input"] extends Codec<infer A> ? A : never

/** What the handler succeeds with, or each item of its Stream. */
export type Output<C extends Any> = C["output"] extends Codec<infer A> ? A : never

/** What the handler may fail with. */
export type Error<C extends Any> = C["error"] extends Codec<infer A> ? A : never

/** The options of both kinds of call. */
export interface Options<Input, Output, Error> {
  /** It must encode to an object, as a `Schema.Struct` does. Without it, the call takes no input. */
  readonly input?: SchemaFor<Input>
  /** Without it, the call's result is `null` on the wire. */
  readonly output?: SchemaFor<Output>
  /** A tagged error, or a union of them. Any other failure is a defect, whose details stay on the server. */
  readonly error?: SchemaFor<Error>
  /**
   * Declares that running the call twice does no harm, so the client resends it after a lost connection. A stream call
   * is resent only if it has not received an item yet.
   */
  readonly idempotent?: boolean
  /** For readers of the AsyncAPI document. */
  readonly description?: string
}

/** Defines a call. Its name is its key in the `calls` of `Contract.make`. */
export const make = <Input = void, Output = void, Error extends { readonly _tag: string } = never>(
  options: Options<Input, Output, Error> & {
    /** Lets the connection's later requests start while this call runs. By default they wait for it. */
    readonly concurrent?: boolean
  } = {}
): Call<Inferred<Input>, Inferred<Output>, Inferred<Error>> => ({
  _tag: "Call",
  ...describe(options, options.concurrent ?? false)
})

/** Defines a call whose handler returns a Stream. It never holds up the connection's other requests. */
export const stream = <Input = void, Output = void, Error extends { readonly _tag: string } = never>(
  options: Options<Input, Output, Error>
): StreamCall<Inferred<Input>, Inferred<Output>, Inferred<Error>> => ({
  _tag: "StreamCall",
  ...describe(options, true)
})

const describe = <Input, Output, Error>(
  options: Options<Input, Output, Error>,
  concurrent: boolean
): Described<Input, Output, Error> => {
  const input = options.input && new SchemaCodec(options.input, "A call's input")
  if (!IS_PRODUCTION_PAGE) checkCallInput(input)
  return {
    input: input ?? (noInput as Codec<Input>),
    output: options.output ? new SchemaCodec(options.output, "A call's output") : (noOutput as Codec<Output>),
    error: options.error ? new SchemaCodec(options.error, "A call's error") : noError,
    concurrent,
    idempotent: options.idempotent ?? false,
    description: options.description
  }
}
