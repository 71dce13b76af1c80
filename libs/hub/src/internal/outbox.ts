// The hub as an actor's outbox uses it: an event is checked during the turn, and appended after the commit.
import type * as Effect from "effect/Effect"
import type { Topic } from "weft"
import type { Address, Log, Sequence } from "../Broker.ts"
import type { BrokerError, EventTooLarge, InvalidEvent } from "../errors.ts"
import type { Hub } from "../Hub.ts"
import { NodeKey } from "./Node.ts"

/** The event as JSON text, or why it cannot be published. */
export const eventJson = (
  hub: Hub["Service"],
  topic: Topic.Any,
  key: string,
  value: unknown
): string | InvalidEvent | EventTooLarge => hub[NodeKey].encode(topic, key, value)

export const appendJson = (
  hub: Hub["Service"],
  log: Log,
  json: string,
  id: Sequence
): Effect.Effect<unknown, BrokerError> => hub[NodeKey].broker.append(log, json, id)

/** Tells the broker that an event has left the stored outbox, and so will not be appended again. */
export const releaseSequence = (hub: Hub["Service"], address: Address, id: Sequence): void =>
  hub[NodeKey].broker.release?.(address, id)
