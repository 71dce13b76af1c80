// One node's presence. The node knows what its entries should be, and puts Redis right whenever that is in doubt.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Broker, BrokerError } from "weft/hub"
import { type Subscriber, parseNotification } from "../connection/Subscriber.ts"
import { type CommandQueue, newEpoch } from "../connection/CommandQueue.ts"
import { realClock } from "../connection/Connection.ts"
import type { KeyNames } from "../format/KeyNames.ts"
import { StaggeredPoller } from "./StaggeredPoller.ts"
import * as scripts from "../format/scripts.ts"

/** Each renewal is a script of its own. */
const BATCH_LISTS = 32
/** The longest that closing waits for Redis to remove this node's members, however long `timeout` is. */
const CLOSE_MILLIS = 5000

/** Whether our lease held, the list's position, and what the script adds. */
type Reply<A = never> = readonly [known: 0 | 1, epoch: string, offset: number, more: A]

interface List {
  readonly address: Broker.Address
  readonly channel: string
  /** By the id as JSON, which holds no line break. */
  readonly entries: Map<string, Broker.StoredMember>
  readonly watchers: Set<{ seen: string; readonly listener: Broker.Listener<Broker.MemberChange> }>
  running: number
  /** Whether Redis may hold something other than `entries` for this node. */
  needsRestore: boolean
}

export class RedisMembers implements Broker.Members {
  private readonly node = newEpoch()
  private readonly lists = new Map<string, List>()
  private readonly poller: StaggeredPoller<List>
  private recovery: Fiber.Fiber<void> | undefined = undefined
  private readonly commands: CommandQueue
  private readonly channels: Subscriber
  private readonly names: KeyNames
  private readonly leaseMillis: number

  constructor(commands: CommandQueue, channels: Subscriber, names: KeyNames, leaseMillis: number) {
    this.commands = commands
    this.channels = channels
    this.names = names
    this.leaseMillis = leaseMillis
    this.poller = new StaggeredPoller(leaseMillis / 4, BATCH_LISTS, (lists) =>
      lists.forEach((list) => this.renew(list))
    )
  }

  set(address: Broker.Address, member: Broker.StoredMember, limit: number): Effect.Effect<boolean, BrokerError> {
    return Effect.suspend(() => {
      const list = this.list(address)
      const id = JSON.stringify(member.id)
      list.entries.set(id, member)
      const args = [id, member.json, `${Math.min(limit, Number.MAX_SAFE_INTEGER)}`]
      const refused = (): void => {
        if (list.entries.get(id) === member) list.entries.delete(id)
        // A restore may have put it in meanwhile.
        list.needsRestore = true
      }
      return Effect.map(
        this.run<0 | 1>(list, scripts.setMember, args, (reply) => reply[3] === 0 && refused()),
        (reply) => reply[3] === 1
      )
    })
  }

  remove(address: Broker.Address, id: string): void {
    const list = this.list(address)
    if (list.entries.delete(JSON.stringify(id)))
      Effect.runFork(this.run(list, scripts.removeMember, [JSON.stringify(id)]))
    else this.forgetIfUnused(list)
  }

  read(address: Broker.Address): Effect.Effect<Broker.MemberList, BrokerError> {
    const read = Effect.suspend(() => this.run<Array<string>>(this.list(address), scripts.readMembers, []))
    return Effect.map(read, ([, epoch, offset, pairs]) => ({
      epoch,
      offset,
      members: pairs.flatMap((id, index) =>
        index % 2 === 0 ? [{ id: JSON.parse(id) as string, json: pairs[index + 1] }] : []
      )
    }))
  }

  watch(address: Broker.Address, listener: Broker.Listener<Broker.MemberChange>): () => void {
    const list = this.list(address)
    const watcher = { seen: "", listener }
    list.watchers.add(watcher)
    let checked = false
    const unlisten = this.channels.listen(list.channel, {
      receive(message) {
        const parsed = parseNotification(message)
        const cut = parsed?.rest.indexOf("\n") ?? -1
        if (parsed === undefined || cut < 0) return listener.check()
        const { epoch, offset, rest } = parsed
        watcher.seen = `${epoch} ${offset}`
        listener.receive({ epoch, offset, id: JSON.parse(rest.slice(0, cut)), json: rest.slice(cut + 1) || undefined })
      },
      // Later, comparing positions at each renewal does the same for less than reading a whole list.
      check() {
        if (!checked) listener.check()
        checked = true
      }
    })
    return () => {
      unlisten()
      list.watchers.delete(watcher)
      this.forgetIfUnused(list)
    }
  }

  /** After an outage. The one reply which said that our lease had gone may be among those lost. */
  recover(): void {
    for (const list of this.lists.values()) list.needsRestore ||= list.entries.size > 0
    const lists = Array.from(this.lists.values())
    // A few at a time, so that publishes get in between.
    const renewNext = (list: List) =>
      Effect.suspend(() => (this.lists.get(list.channel) === list ? Fiber.await(this.renew(list)) : Effect.void))
    this.recovery?.interruptUnsafe()
    this.recovery = Effect.runFork(Effect.forEach(lists, renewNext, { concurrency: BATCH_LISTS, discard: true }))
  }

  private renew(list: List): Fiber.Fiber<unknown, BrokerError> {
    if (list.needsRestore) this.restore(list)
    return Effect.runFork(
      this.run(list, scripts.renew, [], ([, epoch, offset]) => {
        for (const watcher of list.watchers) {
          if (watcher.seen !== (watcher.seen = `${epoch} ${offset}`)) watcher.listener.check()
        }
      })
    )
  }

  /** Removes this node's members. If Redis is away or silent, they leave when the lease lapses. */
  readonly close: Effect.Effect<void> = Effect.suspend(() => {
    this.poller.close()
    this.recovery?.interruptUnsafe()
    const held = Array.from(this.lists.values()).filter(
      (list) => list.entries.size > 0 || list.needsRestore || list.running > 0
    )
    for (const list of held) list.entries.clear()
    if (this.commands.connection.client === undefined) return Effect.void
    return Effect.forEach(held, (list) => Effect.ignore(this.run(list, scripts.restore, [])), {
      concurrency: "unbounded",
      discard: true
    }).pipe(Effect.timeoutOption(CLOSE_MILLIS), Effect.asVoid, Effect.provideService(Clock.Clock, realClock))
  })

  private restore(list: List): void {
    list.needsRestore = false
    Effect.runFork(this.run(list, scripts.restore, Array.from(list.entries, ([id, { json }]) => [id, json]).flat()))
  }

  /** Runs the script in a fiber of its own, since its reply is needed even if the caller stops waiting. */
  private run<A = never>(
    list: List,
    script: scripts.Script,
    args: ReadonlyArray<string>,
    onReply?: (reply: Reply<A>) => unknown
  ): Effect.Effect<Reply<A>, BrokerError> {
    const keys = ["roster", "members", "owners", "leases"].map((part) => this.names.key(list.address, part))
    const isRestore = script === scripts.restore
    const others = list.entries.size - (script === scripts.setMember ? 1 : 0)
    list.running++
    // Where nobody waits for the answer, a lost one is made up for by a restore.
    const resend = script === scripts.readMembers || script === scripts.setMember ? "always" : "never"
    const sent = this.commands.run<Reply<A>>(
      script,
      keys,
      list.channel,
      [this.node, `${Math.ceil(this.leaseMillis)}`, ...args],
      resend
    )
    const handled = Effect.onExit(sent, (exit) =>
      Effect.sync(() => {
        list.running--
        if (exit._tag === "Success") onReply?.(exit.value)
        // Any reply that was lost may have been the one which said that our lease had gone.
        if (exit._tag === "Failure")
          list.needsRestore ||= others > 0 || (script !== scripts.readMembers && script !== scripts.renew)
        else if (!isRestore && (list.needsRestore || (exit.value[0] === 0 && others > 0))) this.restore(list)
        this.forgetIfUnused(list)
      })
    )
    return Effect.suspend(() => Fiber.join(Effect.runFork(handled)))
  }

  private list(address: Broker.Address): List {
    const channel = this.names.channel("members", address)
    let list = this.lists.get(channel)
    if (list === undefined) {
      list = { address, channel, entries: new Map(), watchers: new Set(), running: 0, needsRestore: false }
      this.lists.set(channel, list)
      this.poller.add(list)
    }
    return list
  }

  private forgetIfUnused(list: List): void {
    const isSpent = list.entries.size + list.watchers.size + list.running === 0 && !list.needsRestore
    if (!isSpent || this.lists.get(list.channel) !== list) return
    this.lists.delete(list.channel)
    this.poller.delete(list)
  }
}
