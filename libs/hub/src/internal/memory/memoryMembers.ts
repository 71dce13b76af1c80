// Presence in the memory broker. A key's member list exists only while it has members or watchers.
import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Address, Listener, MemberChange, Members } from "../../Broker.ts"
import { BrokerError } from "../../errors.ts"
import { nameOf } from "../address.ts"

interface List {
  readonly name: string
  readonly epoch: string
  offset: number
  readonly entries: Map<string, Entry>
  readonly listeners: Set<Listener<MemberChange>>
}

interface Entry {
  readonly list: List
  readonly id: string
  readonly json: string
  /**
   * Stands for the node that set this entry, and holds all of its entries so that they can be removed when it closes.
   */
  readonly owner: Set<Entry>
}

/** Makes the shared lists, and returns the Effect that gives one node access to them. See `Broker.members`. */
export const makeMemoryMembers = (): Effect.Effect<Members, never, Scope.Scope> => {
  const lists = new Map<string, List>()

  const findOrCreate = (address: Address): List => {
    const name = nameOf(address)
    let list = lists.get(name)
    if (list === undefined) {
      list = { name, epoch: randomUUID().slice(-12), offset: 0, entries: new Map(), listeners: new Set() }
      lists.set(name, list)
    }
    return list
  }

  const dropIfUnused = (list: List): void => {
    if (list.entries.size === 0 && list.listeners.size === 0) lists.delete(list.name)
  }

  /** Sets an entry, or removes it if `entry` is undefined, and announces the change. */
  const change = (list: List, id: string, entry: Entry | undefined): void => {
    const before = list.entries.get(id)
    before?.owner.delete(before)
    entry?.owner.add(entry)
    if (entry === undefined) list.entries.delete(id)
    else list.entries.set(id, entry)
    const announced = { epoch: list.epoch, offset: ++list.offset, id, json: entry?.json }
    dropIfUnused(list)
    for (const listener of list.listeners) listener.receive(announced)
  }

  return Effect.gen(function* () {
    const owner = new Set<Entry>()
    let closed = false
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        closed = true
        for (const { list, id } of owner) change(list, id, undefined)
      })
    )
    return {
      set: (address, { id, json }, limit) =>
        Effect.suspend(() => {
          if (closed) return Effect.fail(new BrokerError({ reason: "unavailable", detail: "this node has closed." }))
          const list = findOrCreate(address)
          const fits = list.entries.has(id) || list.entries.size + 1 <= limit
          if (fits) change(list, id, { list, id, json, owner })
          else dropIfUnused(list)
          return Effect.succeed(fits)
        }),
      remove: (address, id) => {
        const entry = lists.get(nameOf(address))?.entries.get(id)
        if (entry?.owner === owner) change(entry.list, id, undefined)
      },
      read: (address) =>
        Effect.sync(() => {
          const list = findOrCreate(address)
          dropIfUnused(list)
          const members = Array.from(list.entries.values(), ({ id, json }) => ({ id, json }))
          return { epoch: list.epoch, offset: list.offset, members }
        }),
      watch: (address, listener) => {
        const list = findOrCreate(address)
        list.listeners.add(listener)
        return () => {
          if (list.listeners.delete(listener)) dropIfUnused(list)
        }
      }
    } satisfies Members
  })
}
