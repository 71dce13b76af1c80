// Redis may evict any key, whatever the others hold.
import { Effect } from "effect"
import { expect } from "vitest"
import { Counts, enter, eventually, follow, redisTests, Room } from "../../../test/support/redisNodes.ts"
import { startRelay } from "../../../test/support/relay.ts"
import { SINGLE } from "./internal/format/dialects.ts"
import { makeScripts } from "./internal/format/scripts.ts"

const test = redisTests()

for (const parts of [["roster"], ["members"], ["owners"], ["leases"], ["members", "owners"], ["owners", "leases"]]) {
  test(`a member list heals after losing ${parts.join(" and ")}`, function* ({ node, redis, command, prefix }) {
    const options = { presenceLease: 1000 }
    const relay = yield* startRelay(redis.port)
    const [a, b] = [yield* node(options), yield* node(options)]
    const [ann, , left] = [yield* enter(a, "ann"), yield* enter(b, "bob"), yield* enter(b, "left")]
    yield* enter(yield* node({ ...options, url: redis.url(relay.port) }), "dead")
    yield* eventually(() => expect(ann.present()).toEqual(["ann", "bob", "dead", "left"]))
    relay.goOffline()
    yield* command("DEL", ...parts.map((part) => `${prefix}:1:{room.k}:${part}`))
    left.attachment.detach()
    yield* eventually(async () => {
      const { members } = await Effect.runPromise(b.members(Room, "k"))
      expect(members.map(({ id }) => id).toSorted()).toEqual(["ann", "bob"])
      expect(ann.present()).toEqual(["ann", "bob"])
    })
  })
}

test("changes by a node that does not record the list's size are not taken for a loss", function* (world) {
  const hub = yield* world.node()
  for (const id of ["ann", "bob"]) yield* enter(hub, id)
  const [roster, members, owners] = ["roster", "members", "owners"].map((part) => `${world.prefix}:1:{room.k}:${part}`)
  const epoch = yield* world.command("HGET", roster, "epoch")
  const leave = `redis.call('HINCRBY', KEYS[1], 'offset', 1) for n = 2, 3 do redis.call('HDEL', KEYS[n], '"bob"') end`
  yield* world.command("EVAL", leave, "3", roster, members, owners)
  yield* hub.members(Room, "k")
  expect(yield* world.command("HGET", roster, "epoch")).toBe(epoch)
})

test("a list that lost both hashes after an unrecorded change heals", function* ({ node, redis, command, prefix }) {
  yield* enter(yield* node({ presenceLease: 1000 }), "ann")
  const [roster, members, owners] = ["roster", "members", "owners"].map((part) => `${prefix}:1:{room.k}:${part}`)
  const lose = `redis.call('HINCRBY', KEYS[1], 'offset', 1) redis.call('DEL', KEYS[2], KEYS[3])`
  yield* command("EVAL", lose, "3", roster, members, owners)
  yield* eventually(async () => expect(await redis.command("HKEYS", members)).toEqual([`"ann"`]))
})

for (const [part, gap] of [
  ["head", "reset"],
  ["events", "expired"]
]) {
  test(`a log that lost its ${part} goes on, and a missed event is a gap`, function* ({
    node,
    redis,
    command,
    prefix
  }) {
    const relay = yield* startRelay(redis.port)
    const [hub, seen] = [yield* node(), yield* follow(yield* node({ url: redis.url(relay.port) }))]
    relay.goOffline()
    yield* hub.publish(Counts, "k", 1)
    yield* command("DEL", `${prefix}:1:{counts.k}:${part}`)
    relay.goOnline()
    yield* eventually(() => expect(seen).toEqual([gap]))
    yield* hub.publish(Counts, "k", 2)
    yield* eventually(() => expect(seen).toEqual([gap, 2]))
    expect((yield* hub.history(Counts, "k")).events).toMatchObject([{ value: 2 }])
  })
}

test("a publish whose id was lost is stored again under a new position", function* ({ node, command, prefix }) {
  const hub = yield* node()
  const publish = Effect.map(hub.publish(Counts, "k", 1, { id: "a" }), ({ offset }) => offset)
  yield* publish
  yield* command("DEL", `${prefix}:1:{counts.k}:id:a`)
  expect([yield* publish, yield* publish]).toEqual([2, 2])
})

test("a key of the wrong type does not fail the periodic check of the others", function* (world) {
  const hub = yield* world.node({ checkInterval: 100 })
  for (const key of ["bad", "good"]) yield* follow(hub, key)
  yield* world.command("SET", `${world.prefix}:1:{counts.bad}:head`, "text")
  const [good, bad] = ["good", "bad"].map((key) => `${world.prefix}:1:{counts.${key}}:head`)
  const [, epoch] = yield* world.command<Array<string>>("HMGET", good, "run", "epoch")
  const run = yield* world.command<string>("HGET", good, "run")
  const args = [run, "", "", "1000000", bad, "1000000", good, "1000000"]
  expect(yield* world.command("EVALSHA", makeScripts(SINGLE).positions.sha, "0", ...args)).toBe(` 0 ${epoch} 0`)
})
