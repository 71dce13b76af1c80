// Defines a topic: the schema of its events, how much history it keeps, and whether it has presence.
import type * as Duration from "effect/Duration"
import { millisOf } from "#runtime"
import { type Codec, SchemaCodec, type SchemaFor } from "./internal/codecs/Codec.ts"
import type { Inferred } from "./internal/Inferred.ts"
import { checkName } from "./internal/names.ts"

/** What happens to a subscriber who reads too slowly: it catches up from history, skips to the newest, or is closed. */
export type SlowRule = "catchUp" | "latest" | "close"

/** A family of event streams, one for each key. */
export interface Topic<Name extends string, Event, Presence = never> {
  readonly _tag: "Topic"
  /** The name on the wire and in the broker. */
  readonly name: Name
  /** Encodes and decodes its events. */
  readonly event: Codec<Event>
  /** How many events each key keeps, and for how long. */
  readonly history: { readonly size: number; readonly ttlMillis: number }
  /** What happens to a subscriber that falls behind. */
  readonly slow: SlowRule
  /** Encodes and decodes members' values. Undefined on a topic without presence. */
  readonly presence: Codec<Presence> | undefined
  /** Shown in the AsyncAPI document. */
  readonly description: string | undefined
}

/** Any topic, whatever its name and events. */
export type Any = Topic<string, unknown, unknown>

/** The type of the topic's events. */
export type Event<T extends Any> = T["event"] extends Codec<infer A> ? A : never

/** The type of the topic's presence values, or `never` if it has no presence. */
export type Presence<T extends Any> = T extends Topic<string, unknown, infer P> ? P : never

/** Defines a topic. Throws if the name has a dot or is `rpc`. */
export const make = <const Name extends string, Event, Presence = never>(
  name: Name,
  options: {
    readonly event: SchemaFor<Event>
    /** How much each key keeps for subscribers who come back or fall behind. By default 256 events, for 2 minutes. */
    readonly history?: { readonly size?: number; readonly ttl?: Duration.Input }
    /** What happens to a subscriber that falls behind. By default `"catchUp"`. */
    readonly slow?: SlowRule
    /**
     * Turns presence on. Each subscriber may then set a value of this schema, which the key's other subscribers see.
     */
    readonly presence?: SchemaFor<Presence>
    /** For readers of the AsyncAPI document. */
    readonly description?: string
  }
): Topic<Name, Event, Inferred<Presence>> => {
  checkName("topic", name)
  const { history: { size = 256, ttl = "2 minutes" } = {}, slow = "catchUp" } = options
  const ttlMillis = millisOf(ttl)
  if (!Number.isSafeInteger(size) || size < 0) {
    throw new RangeError(`Topic "${name}": history.size must be a whole number from 0 up, not ${size}.`)
  }
  if (!(ttlMillis > 0)) {
    throw new RangeError(
      `Topic "${name}": history.ttl must be a duration above zero, such as "2 minutes". To keep no events, set history.size to 0.`
    )
  }
  if (!["catchUp", "latest", "close"].includes(slow)) {
    throw new RangeError(`Topic "${name}": slow must be "catchUp", "latest" or "close", not ${JSON.stringify(slow)}.`)
  }
  const event = new SchemaCodec(options.event, `The event of topic "${name}"`)
  const presence = options.presence && new SchemaCodec(options.presence, `The presence of topic "${name}"`)
  return { _tag: "Topic", name, event, history: { size, ttlMillis }, slow, presence, description: options.description }
}
