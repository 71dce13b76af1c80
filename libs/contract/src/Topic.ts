// Defines a topic: the schema of its events, how much history it keeps, and whether it has presence.
import type * as Duration from "effect/Duration"
import { IS_PRODUCTION_PAGE, millisOf } from "#runtime"
import { type Codec, noEvent, SchemaCodec, type SchemaFor } from "./internal/codecs/Codec.ts"
import { checkTopic } from "./internal/definitionChecks.ts"
import type { Inferred } from "./internal/Inferred.ts"

/** What happens to a subscriber who reads too slowly: it catches up from history, skips to the newest, or is closed. */
export type SlowRule = "catchUp" | "latest" | "close"

/** A family of event streams, one for each key. */
export interface Topic<Name extends string, Event, Presence = never> {
  readonly _tag: "Topic"
  /** The name on the wire and in the broker. */
  readonly name: Name
  /** Encodes and decodes its events. On a topic with presence alone, it refuses every value. */
  readonly event: Codec<Event>
  /** How many events each key keeps, and for how long. */
  readonly history: { readonly size: number; readonly ttlMillis: number }
  /** What happens to a subscriber that falls behind. */
  readonly slow: SlowRule
  /** Encodes and decodes members' values. Undefined on a topic without presence. */
  readonly presence: Codec<Presence> | undefined
  /** Encodes and decodes what clients send as their presence. Undefined if `presence` does that too. */
  readonly presenceInput?: Codec<unknown> | undefined
  /** Shown in the AsyncAPI document. */
  readonly description: string | undefined
}

/** A topic whose clients send a presence value of another schema than the one that others see. */
export interface WithPresenceInput<Name extends string, Event, Presence, Input> extends Topic<Name, Event, Presence> {
  /** Encodes and decodes what clients send as their presence. */
  readonly presenceInput: Codec<Input>
}

/** Any topic, whatever its name and events. */
export type Any = Topic<string, unknown, unknown>

/** The type of the topic's events, or `never` if it has presence alone. */
export type Event<T extends Any> = T["event"] extends Codec<infer A> ? A : never

/** The type of the presence values that subscribers see, or `never` if the topic has no presence. */
export type Presence<T extends Any> = T extends Topic<string, unknown, infer P> ? P : never

// This is a lookup and not a conditional type, so that generic code can pass a `Presence<T>` where it is expected.
/** The type of what a client sends as its presence. It is `Presence<T>` unless the topic has a `presenceInput`. */
export type PresenceInput<T extends Any> = {
  /** For a topic without a `presenceInput`. */
  readonly same: Presence<T>
  /** For a topic with one. */
  readonly own: T["presenceInput"] extends Codec<infer Input> ? Input : never
}[T extends { readonly presenceInput: Codec<unknown> } ? "own" : "same"]

/** A topic has `event`, `presence` or both, and `presenceInput` only beside `presence`. */
type NeedsEventOrPresence = { readonly presence: unknown } | { readonly event: unknown; readonly presenceInput?: never }

/** Defines a topic with events, presence or both. Throws if the name has a dot or is `rpc`. */
export const make = <const Name extends string, Event = never, Presence = never, Input = never>(
  name: Name,
  options: {
    /** The schema of its events. Leave it out for a topic with presence alone. */
    readonly event?: SchemaFor<Event>
    /** How much each key keeps for subscribers who come back or fall behind. By default 256 events, for 2 minutes. */
    readonly history?: { readonly size?: number; readonly ttl?: Duration.Input }
    /** What happens to a subscriber that falls behind. By default `"catchUp"`. */
    readonly slow?: SlowRule
    /**
     * Turns presence on. Each subscriber may then set a value of this schema, which the key's other subscribers see.
     */
    readonly presence?: SchemaFor<Presence>
    /** What a client sends, if that differs from `presence`. The route's `presence` rule must then convert it. */
    readonly presenceInput?: SchemaFor<Input>
    /** For readers of the AsyncAPI document. */
    readonly description?: string
  } & NeedsEventOrPresence
): [Input] extends [never]
  ? Topic<Name, Inferred<Event>, Inferred<Presence>>
  : WithPresenceInput<Name, Inferred<Event>, Inferred<Presence>, Inferred<Input>> => {
  // An `event` that is there but undefined is a mistake, such as a circular import, and is refused below.
  const hasEvents = "event" in options || !options.presence
  const { history: { size = hasEvents ? 256 : 0, ttl = "2 minutes" } = {}, slow = "catchUp" } = options
  const ttlMillis = millisOf(ttl)
  if (!IS_PRODUCTION_PAGE) checkTopic(name, size, ttlMillis, slow)
  const codecOf = (part: "event" | "presence" | "presenceInput") =>
    new SchemaCodec<unknown>(options[part] as SchemaFor<unknown>, `The ${part} of topic "${name}"`)
  const topic: Any = {
    _tag: "Topic",
    name,
    event: hasEvents ? codecOf("event") : noEvent,
    history: { size, ttlMillis },
    slow,
    presence: (options.presence || options.presenceInput) && codecOf("presence"),
    presenceInput: options.presenceInput && codecOf("presenceInput"),
    description: options.description
  }
  return topic as never
}
