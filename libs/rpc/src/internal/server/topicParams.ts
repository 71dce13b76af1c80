// The params of the protocol's own methods.
import * as Schema from "effect/Schema"
import { type Codec, SchemaCodec } from "#contract"

export interface KeyParams {
  readonly topic: string
  readonly key: string
}

export interface HistoryParams extends KeyParams {
  readonly last?: number
}

export interface SubscribeParams extends HistoryParams {
  readonly after?: { readonly epoch: string; readonly offset: number }
}

export interface TrackParams extends KeyParams {
  readonly value: unknown
}

const Count = Schema.Int.check(Schema.isGreaterThanOrEqualTo(0))
const key = { topic: Schema.String, key: Schema.String }
const last = Schema.optionalKey(Count)
const after = Schema.optionalKey(Schema.Struct({ epoch: Schema.String, offset: Count }))

export const keyParams: Codec<KeyParams> = new SchemaCodec(Schema.Struct(key), "params")
export const trackParams: Codec<TrackParams> = new SchemaCodec(
  Schema.Struct({ ...key, value: Schema.Unknown }),
  "params"
)
export const historyParams: Codec<HistoryParams> = new SchemaCodec(Schema.Struct({ ...key, last }), "params")
export const subscribeParams: Codec<SubscribeParams> = new SchemaCodec(Schema.Struct({ ...key, last, after }), "params")
