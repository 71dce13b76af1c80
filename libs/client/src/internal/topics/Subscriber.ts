// One reader of a topic's key. It buffers deliveries up to a limit, and tracks the position that this reader is at.
import type { Delivery, Gap, Position, Presence, Subscribed } from "weft"
import type { SubscribeOptions } from "../../options.ts"
import { ItemBuffer } from "../ItemBuffer.ts"

type Item = Delivery<unknown, unknown>

/** When the buffer is full, further events are dropped and the reader gets a `Gap` in their place. */
export class Subscriber extends ItemBuffer<Item> {
  /** The position of its latest delivery. Undefined until the server has said where it starts. */
  position: Position | undefined = undefined
  /** Whether it has been given `Subscribed` on the current connection. */
  announced = false
  readonly options: SubscribeOptions<unknown>
  cancel: () => void = () => {}
  readonly #capacity: number
  /** How many of the buffered items are events. */
  #events = 0
  // These are delivered after the buffered items: a gap and a `Subscribed` that did not fit, and the member list. Only
  // the latest of each is kept, so memory stays bounded even if the reader never reads.
  #missed: Gap | undefined = undefined
  #subscribed: Subscribed | undefined = undefined
  #presence: Presence<unknown> | undefined = undefined

  constructor(options: SubscribeOptions<unknown>, capacity: number) {
    super()
    this.options = options
    this.#capacity = capacity
  }

  /** Whether it is at or past `position`, so that the events after `position` include all that it still needs. */
  reached(position: Position): boolean {
    return this.position?.epoch === position.epoch && this.position.offset >= position.offset
  }

  /** Whether it is still waiting to start, and asks for the same starting point as these options. */
  awaits({ after, last }: SubscribeOptions<unknown>): boolean {
    const own = this.options
    return (
      this.position === undefined &&
      own.last === last &&
      own.after?.epoch === after?.epoch &&
      own.after?.offset === after?.offset
    )
  }

  deliver(item: Item): void {
    if (this.ending !== undefined) return
    if (item._tag === "Presence") this.#presence = item
    else this.#deliverInOrder(item)
    this.wake()
  }

  override take(): Array<Item> {
    const items = super.take()
    if (this.#missed !== undefined) items.push(this.#missed)
    if (this.#subscribed !== undefined) {
      items.push({ ...this.#subscribed, epoch: this.position!.epoch, offset: this.position!.offset })
    }
    if (this.#presence !== undefined) items.push(this.#presence)
    this.#missed = this.#subscribed = this.#presence = undefined
    this.#events = 0
    return items
  }

  /** The second limit bounds the items that are not events, since each reconnect can add a `Gap` and a `Subscribed`. */
  #deliverInOrder(item: Exclude<Item, Presence<unknown>>): void {
    const { epoch, offset } = item
    this.position = { epoch, offset }
    if (this.#events < this.#capacity && this.items.length < 2 * this.#capacity + 2) {
      if (item._tag === "Event" || item._tag === "Undecodable") this.#events++
      this.items.push(item)
    } else if (item._tag === "Subscribed") {
      this.#subscribed = item
    } else {
      const reason = this.#missed?.reason === "reset" ? "reset" : item._tag === "Gap" ? item.reason : "slow"
      this.#missed = { _tag: "Gap", epoch, offset, reason }
    }
  }
}
