// The broker suite's cases for presence.
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { deepStrictEqual as same, ok } from "node:assert"
import type { Broker } from "weft/hub"
import { atOnce, type Cases, newListener, newLog, ODD_JSON, ODD_TEXTS, positionOf, type Subject } from "./Case.ts"

const listed = (node: Broker.Members, address: Broker.Address) =>
  Effect.map(node.read(address), ({ members }) => members.map(({ id, json }) => `${id}=${json}`).sort())

/** Watches a list, and waits until the watch is in force. That leaves the member `probe` in the list. */
const watch = Effect.fnUntraced(function* (node: Broker.Members, address: Broker.Address, until: Subject["until"]) {
  const listener = newListener<Broker.MemberChange>()
  const stop = node.watch(address, listener)
  let value = 0
  const probe = Effect.suspend(() => node.set(address, { id: "probe", json: `${value++}` }, 9))
  yield* until("a watcher of members to receive a change", () => listener.heard.length > 0, probe)
  const changeAt = Effect.fnUntraced(function* (offset: number) {
    const find = () => listener.heard.find((change) => change.offset === offset)
    yield* until("the announcement of a change of members", () => find() !== undefined)
    const change = find()!
    return { ...positionOf(change), id: change.id, json: change.json }
  })
  return { heard: listener.heard, changeAt, stop }
})

export const memberCases: Cases = {
  *"shares members between nodes, and refuses only new ids at the limit"({ broker, other }) {
    const [log, a, b] = [newLog(), yield* broker.members, yield* other.members]
    same(yield* a.set(log, { id: "x", json: "1" }, 2), true)
    same(yield* b.set(log, { id: "y", json: `"é"` }, 2), true)
    same(yield* b.set(log, { id: "z", json: "3" }, 2), false, "A new member was admitted to a full list.")
    same(yield* a.set(log, { id: "x", json: "4" }, 2), true, "A member of a full list could not change its value.")
    same(yield* listed(b, log), ["x=4", `y="é"`])
    same(yield* listed(b, { ...log, topic: "other" }), [])
  },

  *"holds the limit when members join at once on two nodes"({ broker, other }) {
    const [log, a, b] = [newLog(), yield* broker.members, yield* other.members]
    const ids = Array.from({ length: 10 }, (_, n) => `${n}`)
    const admitted = yield* Effect.forEach(ids, (id, n) => (n % 2 ? a : b).set(log, { id, json: "1" }, 3), atOnce)
    const expected = ids.filter((_, n) => admitted[n]).map((id) => `${id}=1`)
    same(expected.length, 3, `${expected.length} members were admitted to a list with a limit of 3.`)
    same(yield* listed(a, log), expected)
  },

  *"returns members' ids and values unchanged"({ broker, other }) {
    const [log, a, b] = [newLog(), yield* broker.members, yield* other.members]
    for (const id of ODD_TEXTS) yield* a.set(log, { id, json: ODD_JSON }, 99)
    same(yield* listed(b, log), ODD_TEXTS.map((id) => `${id}=${ODD_JSON}`).sort())
  },

  *"numbers and announces each change of members, on every node, until the watcher stops"({ broker, other, until }) {
    const [log, a, b] = [newLog(), yield* broker.members, yield* other.members]
    const [atA, atB] = [yield* watch(a, log, until), yield* watch(b, log, until)]
    const { epoch, offset } = yield* a.read(log)
    yield* a.set(log, { id: "y", json: "1" }, 9)
    a.remove(log, "y")
    for (const { changeAt } of [atA, atB]) {
      same(yield* changeAt(offset + 1), { epoch, offset: offset + 1, id: "y", json: "1" })
      same(yield* changeAt(offset + 2), { epoch, offset: offset + 2, id: "y", json: undefined })
    }
    same(positionOf(yield* b.read(log)), { epoch, offset: offset + 2 })
    atA.stop()
    yield* a.set(log, { id: "z", json: "1" }, 9)
    yield* atB.changeAt(offset + 3)
    ok(!atA.heard.some(({ id }) => id === "z"), "A watcher received a change after it had stopped.")
  },

  *"applies a node's changes of members in the order in which they began"({ broker }) {
    const [log, node] = [newLog(), yield* broker.members]
    yield* node.set(log, { id: "x", json: "1" }, 9)
    node.remove(log, "x")
    yield* node.set(log, { id: "x", json: "2" }, 9)
    yield* Effect.forEach([1, 2, 3, 4, 5], (n) => node.set(log, { id: "y", json: `${n}` }, 9), atOnce)
    same(yield* listed(node, log), ["x=2", "y=5"])
  },

  *"removes and announces a closed node's members, but none that another node took over"({ broker, other, until }) {
    const scope = yield* Scope.fork(yield* Effect.scope)
    const [log, old, stays] = [newLog(), yield* Scope.provide(broker.members, scope), yield* other.members]
    const { heard } = yield* watch(stays, log, until)
    for (const id of ["x", "y", "z"]) yield* old.set(log, { id, json: "1" }, 9)
    for (const id of ["probe", "x", "y"]) yield* stays.set(log, { id, json: "2" }, 9)
    old.remove(log, "x")
    yield* Scope.close(scope, Exit.void)
    const hasLeft = () => heard.some(({ id, json }) => id === "z" && json === undefined)
    yield* until("the announcement that a closed node's member has left", hasLeft)
    same(yield* listed(stays, log), ["probe=2", "x=2", "y=2"])
  }
}
