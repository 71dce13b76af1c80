// The codec of a job's end. Its JSON is the same in the store, on the wire and in a message to an actor.
import * as Result from "effect/Result"
import type { JobEnd } from "../JobEnd.ts"
import type { Codec } from "./Codec.ts"
import type { Issues } from "./issues.ts"

type AnyEnd = JobEnd<unknown, unknown>

export const endCodec = <A, E>(job: { readonly result: Codec<A>; readonly error: Codec<E> }): Codec<JobEnd<A, E>> => {
  const convert =
    (direction: "decode" | "encode") =>
    (value: unknown): Result.Result<AnyEnd, Issues> => {
      const { status, result, error, ref } = Object(value) as { status: unknown; result: A; error: E; ref: unknown }
      if (status === "cancelled" || status === "interrupted") return Result.succeed({ status })
      if (status === "done") return Result.map(job.result[direction](result), (result) => ({ status, result }))
      if (status !== "failed") return Result.fail([{ path: ["status"], message: "Expected the status of a job's end" }])
      if (typeof ref === "string") return Result.succeed({ status, ref })
      return Result.map(job.error[direction](error), (error) => ({ status, error }))
    }
  return { decode: convert("decode"), encode: convert("encode") } as Codec<JobEnd<A, E>>
}
