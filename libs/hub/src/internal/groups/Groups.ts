// Groups: named sets of raw connections that `Hub.broadcast` sends text or bytes to. Unlike topics, they have no
// schema, no offsets and no history. A broadcast reaches other nodes over the broker's control channels.
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { checkMessage, type Message, type MessageSink, SharedMessage } from "#rpc"
import type { Control, Listener } from "../../Broker.ts"
import type { BrokerError } from "../../errors.ts"
import { Serial } from "../Serial.ts"

/** The control channel of a group. The prefix keeps it apart from the channels that are used for other things. */
const channelOf = (group: string): string => `group.${group}`

/** The members of one group on this node. */
class Group implements Listener<Message> {
  /** How many times each member has joined. */
  readonly members = new Map<MessageSink, number>()
  readonly unlisten: () => void
  private readonly serial = new Serial()

  constructor(control: Control, name: string) {
    this.unlisten = control.listen(channelOf(name), this)
  }

  /** Sends a message to the members, and closes any that has no room for it. */
  receive(message: Message, except?: MessageSink): void {
    this.serial.run(() => {
      const shared = new SharedMessage(message)
      for (const member of this.members.keys()) {
        if (member !== except && !member.offer(shared)) member.overflow()
      }
    })
  }

  /** A group has no history, so a missed message cannot be repaired. */
  check(): void {}
}

/** The groups that have members on this node. */
export class Groups {
  private readonly groups = new Map<string, Group>()
  private readonly control: Control

  constructor(control: Control) {
    this.control = control
  }

  get size(): number {
    return this.groups.size
  }

  /** Keeps a member in a group until the scope closes. It completes once broadcasts from other nodes will arrive. */
  join(name: string, member: MessageSink): Effect.Effect<void, never, Scope.Scope> {
    const joined = Effect.acquireRelease(
      Effect.sync(() => this.add(name, member)),
      () => Effect.sync(() => this.remove(name, member))
    )
    return Effect.andThen(joined, this.control.ready)
  }

  /** Sends a message to the members on this node at once, and returns the Effect that sends it to the other nodes. */
  broadcast(name: string, message: Message, except: MessageSink | undefined): Effect.Effect<void, BrokerError> {
    checkMessage(message)
    this.groups.get(name)?.receive(message, except)
    return this.control.send(channelOf(name), message)
  }

  private add(name: string, member: MessageSink): void {
    let group = this.groups.get(name)
    if (group === undefined) this.groups.set(name, (group = new Group(this.control, name)))
    group.members.set(member, (group.members.get(member) ?? 0) + 1)
  }

  /** Undoes one `add`. */
  private remove(name: string, member: MessageSink): void {
    const { members, unlisten } = this.groups.get(name)!
    const joins = members.get(member)!
    if (joins > 1) members.set(member, joins - 1)
    else members.delete(member)
    if (members.size > 0) return
    this.groups.delete(name)
    unlisten()
  }
}
