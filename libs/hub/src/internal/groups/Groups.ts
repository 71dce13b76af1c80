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

export type Groups = ReturnType<typeof makeGroups>

/** Keeps the groups that have members on this node. */
export const makeGroups = (control: Control) => {
  const groups = new Map<string, Group>()

  const add = (name: string, member: MessageSink): void => {
    let group = groups.get(name)
    if (group === undefined) groups.set(name, (group = new Group(control, name)))
    group.members.set(member, (group.members.get(member) ?? 0) + 1)
  }

  /** Undoes one `add`. */
  const remove = (name: string, member: MessageSink): void => {
    const { members, unlisten } = groups.get(name)!
    const joins = members.get(member)!
    if (joins > 1) members.set(member, joins - 1)
    else members.delete(member)
    if (members.size > 0) return
    groups.delete(name)
    unlisten()
  }

  /** Keeps a member in a group until the scope closes. It completes once broadcasts from other nodes will arrive. */
  const join = (name: string, member: MessageSink): Effect.Effect<void, never, Scope.Scope> => {
    const joined = Effect.acquireRelease(
      Effect.sync(() => add(name, member)),
      () => Effect.sync(() => remove(name, member))
    )
    return Effect.andThen(joined, control.ready)
  }

  /** Sends a message to the members on this node at once, and returns the Effect that sends it to the other nodes. */
  const broadcast = (name: string, message: Message, except?: MessageSink): Effect.Effect<void, BrokerError> => {
    checkMessage(message)
    groups.get(name)?.receive(message, except)
    return control.send(channelOf(name), message)
  }

  return { join, broadcast, count: (): number => groups.size }
}
