import { type Message, type MessageSink, SharedMessage } from "#rpc"
import type { Control, Listener } from "../Broker.ts"
import { Serial } from "./Serial.ts"

/** The control channel of a group. Other uses of the control line take other prefixes. */
export const channelOf = (group: string): string => `group.${group}`

class Group implements Listener<Message> {
  /** How many times each member has joined. */
  readonly members = new Map<MessageSink, number>()
  readonly unlisten: () => void
  private readonly serial = new Serial()

  constructor(control: Control, name: string) {
    this.unlisten = control.listen(channelOf(name), this)
  }

  receive(message: Message, except?: MessageSink): void {
    this.serial.run(() => {
      const shared = new SharedMessage(message)
      for (const outlet of this.members.keys()) {
        if (outlet !== except && !outlet.offer(shared)) outlet.overflow()
      }
    })
  }

  // A group has no history to turn to.
  check(): void {}
}

/** The raw groups that have members on this node. */
export class Groups {
  private readonly groups = new Map<string, Group>()
  private readonly control: Control

  constructor(control: Control) {
    this.control = control
  }

  get size(): number {
    return this.groups.size
  }

  join(name: string, outlet: MessageSink): void {
    let group = this.groups.get(name)
    if (group === undefined) this.groups.set(name, (group = new Group(this.control, name)))
    group.members.set(outlet, (group.members.get(outlet) ?? 0) + 1)
  }

  /** Undoes one `join`. */
  leave(name: string, outlet: MessageSink): void {
    const { members, unlisten } = this.groups.get(name)!
    const joins = members.get(outlet)!
    if (joins > 1) members.set(outlet, joins - 1)
    else members.delete(outlet)
    if (members.size > 0) return
    this.groups.delete(name)
    unlisten()
  }

  offer(name: string, message: Message, except: MessageSink | undefined): void {
    this.groups.get(name)?.receive(message, except)
  }
}
