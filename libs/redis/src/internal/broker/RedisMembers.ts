// Presence on Redis. Each node holds a lease on every member list that it uses, and its members are removed if that
// expires. The node keeps its own members in memory too, and writes them to Redis again whenever Redis may differ.
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type { Broker, BrokerError } from "weft/hub"
import { parseNotification } from "../connection/Subscriber.ts"
import { newEpoch } from "../connection/CommandQueue.ts"
import type { Connected } from "../connection/connect.ts"
import { realClock } from "../connection/Connection.ts"
import { makeStaggeredPoller } from "#runtime"
import type { Script } from "../format/scripts.ts"

/** How many lists are renewed at one time. Each takes a script call of its own. */
const BATCH_LISTS = 32
/** The longest that closing waits for Redis to remove this node's members, however long `timeout` is. */
const CLOSE_MILLIS = 5000

/**
 * A presence script's reply: whether this node's lease still existed, the list's position, and the script's own result.
 */
type Reply<A = never> = readonly [known: 0 | 1, epoch: string, offset: number, more: A]

/** What this node knows of one member list. */
interface List {
  readonly address: Broker.Address
  readonly channel: string
  readonly slot: number
  /** This node's members. The key is the id as JSON, which has no line break and so can be delimited by one. */
  readonly entries: Map<string, Broker.StoredMember>
  /** Each listener, with the last position that it was told of. */
  readonly watchers: Set<{ seen: string; readonly listener: Broker.Listener<Broker.MemberChange> }>
  /** How many scripts on this list have not been answered yet. */
  running: number
  /** Whether Redis may hold something other than `entries` for this node. */
  needsRestore: boolean
}

export type RedisMembers = ReturnType<typeof makeRedisMembers>

/** Makes one node's `Broker.Members`. Its owner calls `recover` after each outage, and runs `close` at the end. */
export const makeRedisMembers = (redis: Connected, leaseMillis: number) => {
  const { scripts, topology } = redis
  /** This node's id as an owner of members. */
  const node = newEpoch()
  const lists = new Map<string, List>()
  const poller = makeStaggeredPoller<List>(leaseMillis / 4, BATCH_LISTS, (batch) => batch.forEach(renew))
  /** The lists that the recovery has yet to reach. */
  const unrecovered = new Set<List>()
  let recovery: Fiber.Fiber<void> | undefined

  const set: Broker.Members["set"] = (address, member, limit) =>
    Effect.suspend(() => {
      const list = listAt(address)
      const id = JSON.stringify(member.id)
      list.entries.set(id, member)
      const args = [id, member.json, `${Math.min(limit, Number.MAX_SAFE_INTEGER)}`]
      const refused = (): void => {
        if (list.entries.get(id) === member) list.entries.delete(id)
        // A restore may have written the member to Redis in the meantime.
        list.needsRestore = true
      }
      return Effect.map(
        run<0 | 1>(list, scripts.setMember, args, (reply) => reply[3] === 0 && refused()),
        (reply) => reply[3] === 1
      )
    })

  const remove = (address: Broker.Address, id: string): void => {
    const list = listAt(address)
    if (list.entries.delete(JSON.stringify(id))) Effect.runFork(run(list, scripts.removeMember, [JSON.stringify(id)]))
    else forgetIfUnused(list)
  }

  const read = (address: Broker.Address): Effect.Effect<Broker.MemberList, BrokerError> => {
    const reply = Effect.suspend(() => run<Array<string>>(listAt(address), scripts.readMembers, []))
    return Effect.map(reply, ([, epoch, offset, pairs]) => ({
      epoch,
      offset,
      members: pairs.flatMap((id, index) =>
        index % 2 === 0 ? [{ id: JSON.parse(id) as string, json: pairs[index + 1] }] : []
      )
    }))
  }

  const watch = (address: Broker.Address, listener: Broker.Listener<Broker.MemberChange>): (() => void) => {
    const list = listAt(address)
    const watcher = { seen: "", listener }
    list.watchers.add(watcher)
    let checked = false
    const unlisten = redis.subscriber.listen(list.channel, {
      receive(message) {
        const parsed = parseNotification(message)
        const cut = parsed?.rest.indexOf("\n") ?? -1
        if (parsed === undefined || cut < 0) return listener.check()
        const { epoch, offset, rest } = parsed
        watcher.seen = `${epoch} ${offset}`
        listener.receive({ epoch, offset, id: JSON.parse(rest.slice(0, cut)), json: rest.slice(cut + 1) || undefined })
      },
      // Only the first subscribe needs a check. After a reconnect, the next renewal compares positions, which is
      // cheaper than reading the whole list.
      check() {
        if (!checked) listener.check()
        checked = true
      }
    })
    return () => {
      unlisten()
      list.watchers.delete(watcher)
      forgetIfUnused(list)
    }
  }

  /**
   * Renews and restores the lists in some slots, which have moved or had an outage. In an outage, the reply that reported
   * an expired lease may have been lost.
   */
  const recover = (isAffected: (slot: number) => boolean): void => {
    for (const list of lists.values()) {
      if (!isAffected(list.slot)) continue
      list.needsRestore ||= list.entries.size > 0
      unrecovered.add(list)
    }
    const all = Array.from(unrecovered)
    // Only a few run at a time, so that publishes are not held up.
    const renewNext = (list: List) =>
      Effect.suspend(() => (unrecovered.delete(list) ? Fiber.await(renew(list)) : Effect.void))
    recovery?.interruptUnsafe()
    recovery = Effect.runFork(Effect.forEach(all, renewNext, { concurrency: BATCH_LISTS, discard: true }))
  }

  /** Renews the lease, and tells each watcher that has missed a change to check. */
  const renew = (list: List): Fiber.Fiber<unknown, BrokerError> => {
    if (list.needsRestore) restore(list)
    return Effect.runFork(
      run(list, scripts.renew, [], ([, epoch, offset]) => {
        for (const watcher of list.watchers) {
          if (watcher.seen === `${epoch} ${offset}`) continue
          watcher.seen = `${epoch} ${offset}`
          watcher.listener.check()
        }
      })
    )
  }

  /** Removes this node's members. If Redis is down or does not answer, they are removed when the lease expires. */
  const close: Effect.Effect<void> = Effect.suspend(() => {
    poller.close()
    recovery?.interruptUnsafe()
    const held = Array.from(lists.values()).filter(
      (list) => list.entries.size > 0 || list.needsRestore || list.running > 0
    )
    for (const list of held) list.entries.clear()
    const reachable = held.filter(({ slot }) => topology.ownerOf(slot)?.commands.client !== undefined)
    return Effect.forEach(reachable, (list) => Effect.ignore(run(list, scripts.restore, [])), {
      concurrency: "unbounded",
      discard: true
    }).pipe(Effect.timeoutOption(CLOSE_MILLIS), Effect.asVoid, Effect.provideService(Clock.Clock, realClock))
  })

  /** Writes all of this node's members to Redis, and removes those that it no longer has. */
  const restore = (list: List): void => {
    list.needsRestore = false
    Effect.runFork(run(list, scripts.restore, Array.from(list.entries, ([id, { json }]) => [id, json]).flat()))
  }

  /**
   * Runs a presence script, and then restores the list if the outcome calls for it. The script has a fiber of its own,
   * because its reply must be handled even if the caller stops waiting.
   */
  const run = <A = never>(
    list: List,
    script: Script,
    args: ReadonlyArray<string>,
    onReply?: (reply: Reply<A>) => unknown
  ): Effect.Effect<Reply<A>, BrokerError> => {
    const keys = ["roster", "members", "owners", "leases"].map((part) => redis.names.key(list.address, part))
    const isRestore = script === scripts.restore
    // The members that would need restoring if the lease had expired. One that is being set is written anyway.
    const others = list.entries.size - (script === scripts.setMember ? 1 : 0)
    list.running++
    // Only scripts that a caller waits for are resent. For the others, a later restore repairs a lost command.
    const resend = script === scripts.readMembers || script === scripts.setMember ? "always" : "never"
    const allArgs = [node, `${Math.ceil(leaseMillis)}`, ...args]
    const sent = redis.commands.run<Reply<A>>(script, keys, list.channel, allArgs, resend)
    const handled = Effect.onExit(sent, (exit) =>
      Effect.sync(() => {
        list.running--
        if (exit._tag === "Success") onReply?.(exit.value)
        // A failed write may or may not have been applied, and any lost reply may have reported an expired lease.
        if (exit._tag === "Failure")
          list.needsRestore ||= others > 0 || (script !== scripts.readMembers && script !== scripts.renew)
        else if (!isRestore && (list.needsRestore || (exit.value[0] === 0 && others > 0))) restore(list)
        forgetIfUnused(list)
      })
    )
    return Effect.suspend(() => Fiber.join(Effect.runFork(handled)))
  }

  /** Returns the list's state, creating it and starting its renewals if needed. */
  const listAt = (address: Broker.Address): List => {
    const channel = redis.names.channel("members", address)
    let list = lists.get(channel)
    if (list === undefined) {
      const slot = topology.slotOf(channel)
      list = { address, channel, slot, entries: new Map(), watchers: new Set(), running: 0, needsRestore: false }
      lists.set(channel, list)
      poller.add(list)
    }
    return list
  }

  const forgetIfUnused = (list: List): void => {
    const isUnused = list.entries.size + list.watchers.size + list.running === 0 && !list.needsRestore
    if (!isUnused || lists.get(list.channel) !== list) return
    lists.delete(list.channel)
    unrecovered.delete(list)
    poller.remove(list)
  }

  return { set, remove, read, watch, recover, close }
}
