// The shapes of the protocol's own results, notifications and error data. A client checks everything against them.
import * as Schema from "effect/Schema"
import { type Codec, SchemaCodec } from "#contract"
import { eachWireLimit } from "../messages.ts"

/** The type of the values that one of these shapes accepts. */
export type TypeOf<Shape> = Shape extends Codec<infer A> ? A : never

const codec = <A>(schema: Schema.ConstraintCodec<A, unknown>): Codec<A> => new SchemaCodec(schema, "A reply")

// Each is named separately, because destructuring `Schema` would keep all of it in a browser's bundle.
const List = Schema.Array
const optionalKey = Schema.optionalKey
const Text = Schema.String
const Struct = Schema.Struct

const Limit = Schema.NullOr(Schema.Finite)
const Members = List(Struct({ id: Text, userId: optionalKey(Text), value: Schema.Unknown }))
// `Schema.isGreaterThanOrEqualTo` would check the same, and make a browser's bundle larger.
const Offset = Schema.Int.check(Schema.makeFilter((n) => n >= 0, { expected: "a value greater than or equal to 0" }))
const position = { epoch: Text, offset: Offset }
const Limits = Struct(eachWireLimit(() => Limit))

/**
 * The result of `rpc.hello`. `connection` is the id of the connection. `beatMillis` is how long the server lets it stay
 * quiet before it sends `rpc.beat`, and null means for ever. `expiresInMillis` is how long the token is still valid. It
 * is null if the token never expires, or if the route has no sign-in. `leaseMillis` is how long an event stream may
 * last, if its client asked for a lease.
 */
export const welcome = codec(
  Struct({
    connection: Text,
    beatMillis: Limit,
    expiresInMillis: optionalKey(Limit),
    leaseMillis: optionalKey(Limit),
    limits: optionalKey(Limits)
  })
)

/** The result of `rpc.subscribe`. */
export const subscribed = codec(Struct({ ...position, resumed: Schema.Boolean, members: optionalKey(Members) }))

/** The result of `rpc.history`. */
export const history = codec(Struct({ epoch: Text, events: List(Struct({ offset: Offset, value: Schema.Unknown })) }))

/** The params of `rpc.gap`. */
export const gap = codec(Struct({ ...position, reason: Text }))

/** The params of `rpc.presence`. */
export const presence = codec(
  Struct({ joins: optionalKey(Members), leaves: optionalKey(List(Text)), reset: optionalKey(Schema.Boolean) })
)

/** The `data` of any error but a declared one. */
export const errorDetails = codec(
  Struct({
    issues: optionalKey(List(Struct({ path: List(Schema.Union([Text, Schema.Finite])), message: Text }))),
    limit: optionalKey(Text),
    minVersion: optionalKey(Schema.Finite),
    ref: optionalKey(Text),
    retryAfterMillis: optionalKey(Schema.Finite)
  })
)
