import type { Delivery, Gap, Position, Presence, Subscribed } from "weft"
import type { SubscribeOptions } from "../../options.ts"
import { ItemBuffer } from "../ItemBuffer.ts"

type Item = Delivery<unknown, unknown>

/** One reader of a key, with its own position. */
export class Subscriber extends ItemBuffer<Item> {
  /** The last position it was given. Undefined until the server has placed it. */
  position: Position | undefined = undefined
  /** Whether it has been told that it is live on the present connection. */
  announced = false
  readonly options: SubscribeOptions<unknown>
  cancel: () => void = () => {}
  private readonly capacity: number
  private events = 0
  // What came while it was full. Only the latest of each matters, so a reader that never reads costs no more.
  private missed: Gap | undefined = undefined
  private subscribed: Subscribed | undefined = undefined
  private presence: Presence<unknown> | undefined = undefined

  constructor(options: SubscribeOptions<unknown>, capacity: number) {
    super()
    this.options = options
    this.capacity = capacity
  }

  /** Whether the events that follow `position` include all that it needs. */
  reached(position: Position): boolean {
    return this.position?.epoch === position.epoch && this.position.offset >= position.offset
  }

  /** Whether it has yet to be placed, and asks to start as `options` do. */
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
    if (item._tag === "Presence") this.presence = item
    else this.deliverInOrder(item)
    this.wake()
  }

  override take(): Array<Item> {
    const items = super.take()
    if (this.missed !== undefined) items.push(this.missed)
    if (this.subscribed !== undefined) {
      items.push({ ...this.subscribed, epoch: this.position!.epoch, offset: this.position!.offset })
    }
    if (this.presence !== undefined) items.push(this.presence)
    this.missed = this.subscribed = this.presence = undefined
    this.events = 0
    return items
  }

  private deliverInOrder(item: Exclude<Item, Presence<unknown>>): void {
    const { epoch, offset } = item
    this.position = { epoch, offset }
    if (this.events < this.capacity && this.items.length < 2 * this.capacity + 2) {
      if (item._tag === "Event" || item._tag === "Undecodable") this.events++
      this.items.push(item)
    } else if (item._tag === "Subscribed") {
      this.subscribed = item
    } else {
      const reason = this.missed?.reason === "reset" ? "reset" : item._tag === "Gap" ? item.reason : "slow"
      this.missed = { _tag: "Gap", epoch, offset, reason }
    }
  }
}
