import type { Position } from "weft"
import { SharedMessage } from "#rpc"
import type { Log, Stored } from "../Broker.ts"

/** The start of a notification about one key, up to its other params. */
export const notificationHead = (
  method: `rpc.${"event" | "gap" | "presence" | "revoked"}`,
  topic: string,
  key: string
): string =>
  `{"jsonrpc":"2.0","method":"${method}","params":{"topic":${JSON.stringify(topic)},"key":${JSON.stringify(key)},`

export const gapText = (topic: string, key: string, { epoch, offset }: Position, reason: string): string =>
  `${notificationHead("rpc.gap", topic, key)}"epoch":${JSON.stringify(epoch)},"offset":${offset},"reason":"${reason}"}}`

const eventText = (head: string, offset: number, json: string): string => `${head}"offset":${offset},"value":${json}}}`

/** The size of an event's notification with the longest offset, since it is judged before it has one. */
export const eventBytes = (log: Log, json: string): number =>
  Buffer.byteLength(eventText(notificationHead("rpc.event", log.topic, log.key), Number.MAX_SAFE_INTEGER, "")) +
  Buffer.byteLength(json)

/** A cheap bound on `eventBytes`: a character takes at most three bytes, or six when escaped. */
export const eventBytesAtMost = (log: Log, json: string): number =>
  128 + 6 * (log.topic.length + log.key.length) + 3 * json.length

/** An event on its way to this node's subscribers. */
export class Published {
  readonly event: Stored
  private readonly head: string
  private shared: SharedMessage | undefined = undefined
  private bytes = 0

  constructor(head: string, event: Stored) {
    this.head = head
    this.event = event
  }

  /** Whether its `rpc.event` takes at most this many bytes. Most events are too short to need counting. */
  fits(maxBytes: number): boolean {
    const { head, event } = this
    if (3 * (head.length + event.json.length) + 64 <= maxBytes) return true
    this.bytes ||= Buffer.byteLength(eventText(head, event.offset, "")) + Buffer.byteLength(event.json)
    return this.bytes <= maxBytes
  }

  /** Its `rpc.event`, built for the first outlet that wants it. */
  get message(): SharedMessage {
    return (this.shared ??= new SharedMessage(eventText(this.head, this.event.offset, this.event.json)))
  }
}
