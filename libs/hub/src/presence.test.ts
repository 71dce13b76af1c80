import { assert, describe, it } from "@effect/vitest"
import { Effect, Exit, Fiber, Logger, Schema, Scope, Stream } from "effect"
import { TestClock } from "effect/testing"
import { Topic } from "weft"
import { type Broker, BrokerError, type Hub } from "weft/hub"
import { counts, listUser } from "#hub"
import { attach, makeHub, membersOf, nothingHeld } from "../../../test/support/attachments.ts"
import { FakeOutlet } from "../../../test/support/FakeOutlet.ts"
import { makeMemoryBroker } from "./internal/memory/memoryBroker.ts"

type Service = Hub.Hub["Service"]

const Room = Topic.make("room", { event: Schema.Int, presence: Schema.Int })
const turn = Effect.promise(() => new Promise((resolve) => setImmediate(resolve)))
const params = (rest: object) => ({ topic: "room", key: "k", ...rest })

const test = (
  name: string,
  body: (hub: Service, broker: Broker.Broker["Service"]) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>
) =>
  it.effect(name, () =>
    Effect.gen(function* () {
      const broker = yield* makeMemoryBroker()
      const hub = yield* makeHub(broker, {})
      yield* Effect.gen(() => body(hub, broker))
    }).pipe(Effect.provide(Logger.layer([])))
  )

const prepare = (hub: Service, connectionId: string, userId?: string, cap?: number) => {
  const outlet = new FakeOutlet(cap)
  const revoked: Array<string> = []
  const onRevoked = (reason: string) => void revoked.push(reason)
  const attachment = attach(hub, outlet, Room, "k", {}, { connectionId, userId, onRevoked })
  return { outlet, revoked, attachment, heard: (): Array<unknown> => outlet.params }
}

const follow = Effect.fnUntraced(function* (...args: Parameters<typeof prepare>) {
  const prepared = prepare(...args)
  const members = membersOf(yield* prepared.attachment.open)
  prepared.attachment.start()
  return { ...prepared, members }
})

describe("presence", () => {
  test("sends each change in a room of 32 at once", function* (hub) {
    const room = yield* Effect.forEach([...Array(32).keys()], (index) => follow(hub, `c${index}`))
    for (let value = 1; value <= 20; value++) {
      yield* Effect.andThen(room[0].attachment.track(`${value}`), turn)
      assert.equal(room[31].heard().length, value)
    }
  })

  test("gathers the changes in a large room, but gives a newcomer the latest list", function* (hub) {
    const room = yield* Effect.forEach([...Array(1000).keys()], (index) => follow(hub, `c${index}`))
    for (const value of ["1", "2", "3"]) yield* Effect.andThen(room[0].attachment.track(value), turn)
    yield* Effect.andThen(room[1].attachment.track("1"), turn)
    room[1].attachment.untrack()
    assert.equal((yield* follow(hub, "new")).members, `[{"id":"c0","value":3}]`)
    yield* Effect.repeat(turn, { until: () => room[999].heard().length > 1 })
    assert.deepEqual(room[999].heard(), [
      params({ joins: [{ id: "c0", value: 1 }], leaves: [] }),
      params({ joins: [{ id: "c0", value: 3 }], leaves: ["c1"] })
    ])
  })

  test("lists a connection from its track until it detaches, and leaves nothing", function* (hub) {
    const a = yield* follow(hub, "a")
    yield* a.attachment.track("1")
    const b = yield* follow(hub, "b")
    assert.deepEqual([a.members, b.members, counts(hub).members], ["[]", `[{"id":"a","value":1}]`, 1])
    assert.deepEqual(a.outlet.messages, [
      `{"jsonrpc":"2.0","method":"rpc.presence","params":{"topic":"room","key":"k","joins":[{"id":"a","value":1}],"leaves":[]}}`
    ])
    a.attachment.detach()
    yield* a.attachment.track("2")
    yield* turn
    assert.deepEqual(b.heard(), [params({ joins: [], leaves: ["a"] })])
    b.attachment.detach()
    assert.deepEqual(counts(hub), nothingHeld)
  })

  test("tells of a crowd in one shared message, and refuses the member past the limit", function* (hub) {
    const crowd = yield* Effect.forEach(Array(1001).keys(), (n) => follow(hub, `${n}`))
    const [last, ...rest] = crowd
    for (const { attachment } of rest) Effect.runSync(attachment.track("1"))
    assert.include(yield* Effect.flip(last.attachment.track("1")), { _tag: "TooManyMembers", limit: 1000 })
    yield* turn
    assert.strictEqual(new Set(crowd.flatMap(({ outlet }) => outlet.shared)).size, 1)
    for (const { attachment } of rest) attachment.detach()
    yield* Effect.repeat(turn, { until: () => last.heard().length > 1 })
    assert.lengthOf(last.heard(), 2)
    assert.nestedPropertyVal(last.heard(), "1.leaves.length", 1000)
  })

  test("gives the whole list to one that was full, or that missed a change before it started", function* (hub) {
    const [a, full, late] = [yield* follow(hub, "a"), yield* follow(hub, "full", undefined, 1), prepare(hub, "late")]
    yield* late.attachment.open
    for (const json of ["1", "2", "3"]) yield* Effect.andThen(a.attachment.track(json), turn)
    late.attachment.start()
    full.outlet.drain()
    full.outlet.drain()
    yield* Effect.andThen(a.attachment.track("4"), turn)
    const join = (value: number) => params({ joins: [{ id: "a", value }], leaves: [] })
    assert.deepEqual(late.heard(), [{ ...join(3), reset: true }, join(4)])
    assert.deepEqual(full.heard(), [join(1), { ...join(3), reset: true }, join(4)])
  })

  test("outlasts a replaced attachment, however late and often that is detached", function* (hub) {
    const [old, other] = [yield* follow(hub, "a"), yield* follow(hub, "b")]
    yield* old.attachment.track("1")
    const next = yield* follow(hub, "a")
    old.attachment.detach()
    old.attachment.detach()
    yield* turn
    assert.lengthOf(other.heard(), 1)
    next.attachment.detach()
    assert.isEmpty((yield* hub.members(Room, "k")).members)
  })

  test("follows Subscribed in a Stream, which skips to the latest list", function* (hub) {
    const [a, odd] = [yield* follow(hub, "a"), yield* follow(hub, "odd")]
    const pull = yield* Stream.toPull(hub.subscribe(Room, "k"))
    assert.deepEqual(
      (yield* pull).map(({ _tag }) => _tag),
      ["Subscribed", "Presence"]
    )
    yield* odd.attachment.track(`"text"`)
    for (const json of ["1", "2"]) yield* Effect.andThen(a.attachment.track(json), turn)
    const latest = { _tag: "Presence", members: [{ id: "a", value: 2 }], undecodable: ["odd"] }
    assert.deepEqual<unknown>([yield* pull, yield* hub.members(Room, "k")], [[latest], latest])
  })

  test("is shared by two hubs, and a closed hub's members leave", function* (hub, broker) {
    const scope = yield* Scope.make()
    const far = yield* follow(yield* Scope.provide(makeHub(broker, {}), scope), "far")
    yield* far.attachment.track("1")
    const near = yield* follow(hub, "near")
    assert.strictEqual(near.members, `[{"id":"far","value":1}]`)
    yield* Scope.close(scope, Exit.void)
    yield* turn
    assert.deepEqual(near.heard(), [params({ joins: [], leaves: ["far"] })])
  })

  test("is repaired after lost and late announcements, and a failed read", function* (hub, broker) {
    const inner = yield* broker.members
    const held: Array<Broker.MemberChange> = []
    let listener!: Broker.Listener<Broker.MemberChange>
    let away = false
    const members: Broker.Members = {
      ...inner,
      read: (address) =>
        away ? Effect.fail(new BrokerError({ reason: "unavailable", detail: "cut" })) : inner.read(address),
      watch: (address, given) => {
        listener = given
        return inner.watch(address, { receive: (change) => void held.push(change), check: () => {} })
      }
    }
    const lossy = yield* makeHub({ ...broker, members: Effect.succeed(members) }, {})
    away = true
    assert.strictEqual((yield* Effect.flip(follow(lossy, "early")))._tag, "BrokerError")
    assert.deepEqual(counts(lossy), nothingHeld)
    away = false
    const [a, b] = [yield* follow(hub, "a"), yield* follow(lossy, "b")]
    for (const json of ["1", "2"]) yield* a.attachment.track(json)
    for (const change of held.toReversed()) listener.receive(change)
    yield* turn
    a.attachment.detach()
    away = true
    listener.check()
    away = false
    yield* Effect.andThen(TestClock.adjust(100), turn)
    assert.deepEqual(b.heard(), [
      params({ joins: [{ id: "a", value: 2 }], leaves: [] }),
      params({ joins: [], leaves: ["a"] })
    ])
  })
})

describe("revoking", () => {
  test("ends one user's subscriptions and presence on every node, or everyone's", function* (hub, broker) {
    const other = yield* makeHub(broker, {})
    const all = [yield* follow(hub, "1", "ann"), yield* follow(other, "2", "ann"), yield* follow(other, "3")]
    yield* all[1].attachment.track("1")
    yield* hub.revoke(Room, "elsewhere")
    yield* hub.revoke(Room, "k", { userId: "ann", reason: `"out"` })
    yield* hub.publish(Room, "k", 1)
    assert.deepEqual(all[0].outlet.messages, [
      `{"jsonrpc":"2.0","method":"rpc.revoked","params":{"topic":"room","key":"k","reason":"\\"out\\""}}`
    ])
    assert.isEmpty((yield* hub.members(Room, "k")).members)
    yield* hub.revoke(Room, "k")
    assert.deepEqual(
      all.map(({ revoked }) => revoked),
      [[`"out"`], [`"out"`], ["Access was revoked."]]
    )
    assert.deepEqual([counts(hub), counts(other)], [nothingHeld, nothingHeld])
  })

  test("catches a subscription before, during and after its opening", function* (hub) {
    const [before, during, after] = ["1", "2", "3"].map((id) => prepare(hub, id))
    yield* after.attachment.open
    // An unsent change of presence makes the next opening wait.
    yield* after.attachment.track("1")
    const opening = Effect.runFork(Effect.flip(during.attachment.open))
    yield* hub.revoke(Room, "k", { reason: "no" })
    yield* hub.publish(Room, "k", 1)
    assert.strictEqual((yield* Fiber.join(opening))._tag, "Revoked")
    assert.strictEqual((yield* Effect.flip(before.attachment.open))._tag, "Revoked")
    assert.isEmpty(after.heard())
    after.attachment.start()
    assert.deepEqual([after.heard(), after.revoked], [[params({ reason: "no" })], ["no"]])
    assert.deepEqual(counts(hub), nothingHeld)
  })
})

test("a disconnect reaches each of a user's connections once, on every node", function* (hub, broker) {
  const other = yield* makeHub(broker, {})
  const heard: Array<string> = []
  const list = (node: Service, user: string) => listUser(node, user, (reason) => void heard.push(`${user} ${reason}`))
  const [unlist] = [list(hub, "ann"), list(other, "ann"), list(other, "bob")]
  yield* hub.disconnect("ann", { reason: "first" })
  list(hub, "ann")
  unlist()
  yield* other.disconnect("ann", { reason: "second" })
  assert.deepEqual(heard, ["ann first", "ann first", "ann second"])
  assert.deepEqual([counts(hub).users, counts(other).users], [0, 1])
  assert.isTrue(Exit.hasDies(yield* Effect.exit(hub.disconnect(7 as never))))
})
