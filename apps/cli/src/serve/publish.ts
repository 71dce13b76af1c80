// Handles POST /publish. Every item is checked before the first is published.
import type { IncomingMessage } from "node:http"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type * as Schema from "effect/Schema"
import type { Position, Topic } from "weft"
import { Hub, type PublishError } from "weft/hub"
import { readJson } from "./body.ts"
import { badRequest, Refusal, tooLarge } from "./Refusal.ts"

export type Events = Topic.Topic<"events", Schema.Json, Schema.Json>

/** The longest key that a client can subscribe to, and the longest id. */
export const MAX_KEY_BYTES = 256
const MAX_ITEMS = 1000
/** With the longest key and the envelope, this still fits the hub's 1 MiB. */
const MAX_VALUE_BYTES = 1_000_000

interface Item {
  readonly key: string
  readonly value: Schema.Json
  readonly id: string | undefined
}

export const publish = Effect.fnUntraced(function* (
  topic: Events,
  request: IncomingMessage
): Effect.fn.Return<Position | ReadonlyArray<Position>, Refusal, Hub.Hub> {
  const requestId = request.headers["idempotency-key"]
  if (requestId !== undefined && !isName(requestId)) return yield* badRequest(`Idempotency-Key ${NAME_RULE}`)
  const body = yield* readJson(request)
  const isBatch = Array.isArray(body)
  const given: ReadonlyArray<unknown> = isBatch ? body : [body]
  if (given.length > MAX_ITEMS) return yield* tooLarge(`The body has ${given.length} items. Send up to ${MAX_ITEMS}.`)
  const items = yield* Effect.forEach(given, (item, index) =>
    toItem(item, isBatch ? `The item at index ${index}` : "The body")
  )

  const published: Array<Position> = []
  for (const [index, { key, value, id: itemId }] of items.entries()) {
    const id = itemId === undefined ? requestId && `${index}:${requestId}` : `id:${itemId}`
    const { epoch, offset } = yield* Effect.mapError(Hub.publish(topic, key, value, { id }), (error) =>
      publishFailed(error, published)
    )
    published.push({ epoch, offset })
  }
  return isBatch ? published : published[0]
})

const NAME_RULE = `must be a string of 1 to ${MAX_KEY_BYTES} bytes.`

const isName = (name: unknown): name is string =>
  typeof name === "string" && name !== "" && Buffer.byteLength(name) <= MAX_KEY_BYTES

const toItem = (item: unknown, where: string): Effect.Effect<Item, Refusal> => {
  const bad = (problem: string): Effect.Effect<never, Refusal> => Effect.fail(badRequest(`${where} ${problem}`))
  if (!Predicate.isObject(item)) return bad('is not an object such as {"key":"news","value":"hello"}.')
  const { key, value, id, ...rest } = item
  // A misspelt "id" would otherwise let a retry publish twice.
  const [unknown] = Object.keys(rest)
  if (unknown !== undefined) {
    return bad(`has the unknown field ${JSON.stringify(unknown.slice(0, 40))}. Use "key", "value" and "id".`)
  }
  if (!isName(key)) return bad(`has no usable "key". It ${NAME_RULE}`)
  if (value === undefined) return bad('has no "value". It may be any JSON, null too.')
  // Many serializers write null for a field that is not set.
  if (Predicate.isNotNullish(id) && !isName(id)) return bad(`has an unusable "id". It ${NAME_RULE}`)
  const size = Buffer.byteLength(JSON.stringify(value))
  return size > MAX_VALUE_BYTES
    ? Effect.fail(tooLarge(`${where} has a value of ${size} bytes. The limit is ${MAX_VALUE_BYTES}.`))
    : Effect.succeed({ key, value: value as Schema.Json, id: isName(id) ? id : undefined })
}

/** Reports which items were published before a failure. The broker's message is left out, as it names its address. */
const publishFailed = (error: PublishError, published: ReadonlyArray<Position>): Refusal => {
  const broker = error._tag === "BrokerError"
  const uncertain = broker && error.reason === "unavailable"
  const message =
    `${broker ? `The broker is ${error.reason}.` : error.message} The item at index ${published.length} ` +
    `${uncertain ? "may or may not have been" : "was not"} published. Any before it were, and any after it were not. ` +
    "Sending the request again is safe if it had an Idempotency-Key or ids."
  return new Refusal({ status: broker ? 503 : 500, message, details: { published, uncertain } })
}
