// What nodes send to each other: batches of messages, and the receipts that answer them. Nodes of different releases
// meet during a rolling restart, so fields may be added here, but nothing may be renamed or changed.
import { decodeOutcome, encodeOutcome, type Message, type Outcome } from "#actors"

/**
 * Messages from one node to one actor, in order. Each message has a `routed` id, so a batch may safely arrive twice.
 */
export interface MessageBatch {
  readonly id: string
  readonly actor: string
  readonly key: string
  readonly messages: ReadonlyArray<Message>
  /**
   * The `routed` ids of earlier messages to this actor that were answered, and of which no other copy can exist. Their
   * once records may be removed. Nodes of the first release neither send nor read this.
   */
  readonly settled?: ReadonlyArray<string> | undefined
}

/**
 * The outcomes of the first messages of a batch, in order. The remaining messages were not started, and must be sent
 * again. A receipt is empty if the node does not run that type of actor at the moment.
 */
export type Receipt = ReadonlyArray<Outcome>

export const BUCKETS = 1024

/**
 * Returns the bucket that an actor belongs to. effect/cluster places buckets on nodes, not single actors, so an awake
 * actor costs it no memory. Every node must compute the same hash, which is FNV-1a.
 */
export const bucketOf = (actor: string, key: string): number => {
  const text = `${actor}.${key}`
  let hash = 0x811c9dc5
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193)
  return (hash ^ (hash >>> 16)) & (BUCKETS - 1)
}

export const encodeReceipt = (receipt: Receipt): string => JSON.stringify(receipt.map(encodeOutcome))

export const decodeReceipt = (text: string): Receipt => (JSON.parse(text) as Array<unknown>).map(decodeOutcome)
