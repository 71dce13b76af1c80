// The server's side of the messages of jobs: the params of their three methods, and the items that a follower gets.
import * as Schema from "effect/Schema"
import { type Codec, SchemaCodec } from "#contract"
import { Count } from "./params.ts"

const withKey = <Fields extends Schema.Struct.Fields>(fields: Fields) => {
  const schema = Schema.Struct({ key: Schema.String, ...fields })
  return new SchemaCodec(schema as never, "params") as Codec<{ readonly key: string } & Schema.Struct.Type<Fields>>
}

export const jobParams = withKey({})
export const startParams = withKey({ input: Schema.optionalKey(Schema.Unknown) })
export const followParams = withKey({ after: Schema.optionalKey(Count), confirm: Schema.optionalKey(Schema.Boolean) })

/** The first item of a follow with `confirm`. It tells a client that the job exists, even if it has no items yet. */
export const JOB_FOUND_JSON = `{"found":true}`

/** One item of a follow. `item` and `end` are JSON text already, so they are not serialized again. */
export const jobUpdateJson = (
  update: { readonly offset: number; readonly item: string } | { readonly end: string }
): string => ("end" in update ? `{"end":${update.end}}` : `{"offset":${update.offset},"item":${update.item}}`)
