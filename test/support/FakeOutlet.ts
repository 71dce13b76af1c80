import { type Message, type MessageSink, SinkKey, type SharedMessage } from "#rpc"

/** An outlet whose reader is the test. Its limits count messages, and nothing leaves it until `drain`. */
export class FakeOutlet implements MessageSink {
  readonly [SinkKey] = this
  readonly messages: Array<Message> = []
  readonly shared: Array<SharedMessage> = []
  readonly waiters = new Set<() => void>()
  readonly cap: number
  queuedBytes = 0
  overflowed = false
  onOffer = () => {}

  constructor(cap = Infinity) {
    this.cap = cap
  }

  get backedUp() {
    return this.queuedBytes >= this.cap / 2
  }

  /** The params of each notification. */
  get params(): Array<{ offset: number; value?: unknown; epoch?: string; reason?: string }> {
    return this.messages.map((message) => JSON.parse(message as string).params)
  }

  /** An offset for each event, and "reason offset" for each gap. */
  get seen() {
    return this.params.map(({ offset, reason }) => (reason === undefined ? offset : `${reason} ${offset}`))
  }

  write(message: Message) {
    this.messages.push(message)
    this.queuedBytes++
  }

  offer(message: SharedMessage) {
    if (this.overflowed) return true
    if (this.queuedBytes >= this.cap) return false
    this.shared.push(message)
    this.write(message.data)
    this.onOffer()
    return true
  }

  whenDrained(waiter: () => void) {
    this.waiters.add(waiter)
  }

  overflow() {
    this.overflowed = true
  }

  drain() {
    this.queuedBytes = 0
    for (const waiter of Array.from(this.waiters)) {
      if (this.backedUp) return
      this.waiters.delete(waiter)
      waiter()
    }
  }
}
