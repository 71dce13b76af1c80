// The hub on real Sentinels, through failovers.
import { Effect } from "effect"
import { expect } from "vitest"
import { RedisHub } from "weft/redis"
import { Redis } from "../../../test/support/redis.ts"
import { Counts, enter, eventually, follow, Room } from "../../../test/support/redisNodes.ts"
import { hubOf, publishThrough, setTests, type SetWorld } from "../../../test/support/redisSetNodes.ts"
import { holdBack, SentinelSet } from "../../../test/support/redisSets.ts"
import { startRelay } from "../../../test/support/relay.ts"

const test = setTests("redis-server", (context) => SentinelSet.make(context))

const node = ({ servers, prefix }: SetWorld<SentinelSet>, options?: Partial<RedisHub.SentinelOptions>) =>
  hubOf(RedisHub.layerSentinel({ urls: servers.urls, name: servers.name, prefix, timeout: "1 minute", ...options }))

const otherRedis = ({ context }: SetWorld<SentinelSet>, extra?: Array<string>) =>
  Effect.acquireRelease(
    Effect.promise(() => Redis.make(context, extra)),
    (redis) => Effect.promise(() => redis.remove())
  )

test("a primary dies while its replica is behind: a gap, and presence and revokes go on", function* (world) {
  const { servers, logs } = world
  const [a, b] = [yield* node(world), yield* node(world)]
  const [ann, bob] = [yield* enter(a, "ann"), yield* enter(b, "bob")]
  const { gaps } = yield* publishThrough(a, b, ["x", "y"], async () => {
    await holdBack(servers.primary, servers.replica)
    await Effect.runPromise(a.publish(Counts, "k", 1))
    await servers.killPrimary()
  })
  yield* Effect.promise(() => servers.revive())
  expect(gaps).toEqual(["x", "y"])
  yield* eventually(() => expect(ann.present()).toEqual(["ann", "bob"]))
  yield* a.revoke(Room, "k", { userId: "bob", reason: "Out." })
  yield* eventually(() => expect([bob.revoked, ann.present()]).toEqual([["Out."], ["ann"]]))
  expect(logs.map(({ text }) => text).join()).toContain(
    `no longer a primary. In use: 127.0.0.1:${servers.primary.port}`
  )
  expect(JSON.stringify(logs)).not.toContain(servers.primary.password)
})

test("a failover that leaves the old primary running gives a gap", function* (world) {
  const [a, b] = [yield* node(world), yield* node(world)]
  expect((yield* publishThrough(a, b, ["x", "y"], () => world.servers.failOver())).gaps).toEqual(["x", "y"])
})

test("a primary that loses writes as a replica and is promoted again reuses no position", function* (world) {
  const { servers } = world
  const publish = (value: number) =>
    Effect.scoped(Effect.flatMap(node(world), (hub) => hub.publish(Counts, "k", value)))
  const { primary } = servers
  const runId = yield* Effect.promise(() => primary.info("run_id"))
  yield* publish(1)
  yield* Effect.promise(() => holdBack(primary, servers.replica))
  const lost = yield* publish(2)
  yield* Effect.promise(() => servers.failOver().then(() => servers.failOver()))
  expect(yield* Effect.promise(() => servers.primary.info("run_id"))).toBe(runId)
  expect((yield* publish(3)).epoch).not.toBe(lost.epoch)
})

/** A Sentinel that knows no other, and names the server that it is told to. */
const loneSentinel = Effect.fnUntraced(function* (world: SetWorld<SentinelSet>, first: Redis) {
  const sentinel = yield* otherRedis(world, ["--sentinel"])
  const name = async ({ port, password }: Redis) => {
    await sentinel.command("SENTINEL", "REMOVE", world.servers.name).catch(() => {})
    await sentinel.command("SENTINEL", "MONITOR", world.servers.name, "127.0.0.1", `${port}`, "1")
    await sentinel.command("SENTINEL", "SET", world.servers.name, "auth-pass", password)
  }
  yield* Effect.promise(() => name(first))
  return { sentinel, url: sentinel.url(), name: (primary: Redis) => Effect.promise(() => name(primary)) }
})

test("an event stored on the old primary after a subscriber had its gap gives another", function* (world) {
  const [old, promoted] = [yield* otherRedis(world), yield* otherRedis(world)]
  const [late, early] = [yield* loneSentinel(world, old), yield* loneSentinel(world, promoted)]
  const options = { checkInterval: "1 hour" } as const
  const publisher = yield* node(world, { urls: [late.url], ...options })
  yield* publisher.publish(Counts, "quiet", 1)
  const subscriber = yield* node(world, { urls: [early.url], ...options })
  const [seen, quiet] = [yield* follow(subscriber), yield* follow(subscriber, "quiet")]
  // This key's new epoch began after its last event, and by more than any delay on a busy machine.
  yield* Effect.promise(() => promoted.command("HSET", `${world.prefix}:1:{counts.quiet}:head`, "since", "9e12"))
  yield* publisher.publish(Counts, "k", 1)
  yield* late.name(promoted)
  yield* eventually(() => expect(seen).toEqual(["reset"]))
  yield* publisher.publish(Counts, "quiet", 2)
  yield* eventually(() => expect(quiet).toEqual([2]))
})

/** Waits until a node has polled this Sentinel a few times. Later polls show that the first has been acted on. */
const polled = (sentinel: Redis) => {
  const polledAt = new Set<string>()
  return eventually(async () => {
    const poll = /age=(\d+) idle=0 .*cmd=sentinel\|get-master/.exec(await sentinel.command("CLIENT", "LIST"))
    if (poll !== null) polledAt.add(poll[1])
    expect(polledAt.size).toBeGreaterThan(2)
  })
}

test("a node that reaches only a Sentinel which missed the failover does not go back", function* (world) {
  const [old, promoted] = [yield* otherRedis(world), yield* otherRedis(world)]
  const [stale, ...others] = yield* Effect.replicateEffect(loneSentinel(world, old), 3)
  const hub = yield* node(world, { urls: [stale, ...others].map(({ url }) => url) })
  const seen = yield* follow(hub)
  const publisher = yield* hubOf(RedisHub.layer({ url: old.url(), prefix: world.prefix, timeout: "1 minute" }))
  yield* publisher.publish(Counts, "k", 1)
  yield* eventually(() => expect(seen).toEqual([1]))
  for (const { name } of others) yield* name(promoted)
  yield* eventually(() => expect(seen).toEqual([1, "reset"]))
  for (const { sentinel } of others) yield* Effect.promise(() => sentinel.kill())
  yield* polled(stale.sentinel)
  yield* hub.publish(Counts, "k", 2)
  yield* eventually(() => expect(seen.at(-1)).toBe(2))
  expect(seen).toEqual([1, "reset", 2])
})

test("a node warns if its Sentinels answer, but name no primary", function* (world) {
  const { sentinel, url } = yield* loneSentinel(world, yield* otherRedis(world))
  yield* node(world, { urls: [url] })
  yield* Effect.promise(() => sentinel.command("SENTINEL", "REMOVE", world.servers.name))
  yield* eventually(() =>
    expect(world.logs.map(({ text }) => text).join()).toMatch(/could not be looked up.*watches no primary called/)
  )
})

test("one Sentinel that names another primary does not move a node", function* (world) {
  const { servers } = world
  const lone = yield* loneSentinel(world, yield* otherRedis(world))
  const relay = yield* startRelay(lone.sentinel.port)
  relay.goOffline()
  const hub = yield* node(world, { urls: [servers.primary.url(relay.port), ...servers.urls] })
  const seen = yield* follow(hub)
  relay.goOnline()
  yield* polled(lone.sentinel)
  yield* hub.publish(Counts, "k", 1)
  yield* eventually(() => expect(seen).toEqual([1]))
})

test("the second gap comes even if the new primary refuses it at first", function* (world) {
  const [old, promoted] = [yield* otherRedis(world), yield* otherRedis(world)]
  const [late, early] = [yield* loneSentinel(world, old), yield* loneSentinel(world, promoted)]
  const options = { checkInterval: "1 hour" } as const
  const publisher = yield* node(world, { urls: [late.url], ...options })
  const seen = yield* follow(yield* node(world, { urls: [early.url], ...options }))
  yield* publisher.publish(Counts, "k", 1)
  const needReplicas = (count: string) =>
    Effect.promise(() => promoted.command("CONFIG", "SET", "min-replicas-to-write", count))
  yield* needReplicas("1")
  yield* late.name(promoted)
  yield* eventually(async () => expect(await promoted.info("errorstat_NOREPLICAS")).toBeDefined())
  yield* needReplicas("0")
  yield* eventually(() => expect(seen).toEqual(["reset"]))
})

test("a node starts past a frozen Sentinel, and works on while all are away", function* (world) {
  const { servers, logs } = world
  const frozen = yield* otherRedis(world, ["--sentinel"])
  frozen.freeze()
  const relay = yield* startRelay(servers.sentinels[0].port)
  const hub = yield* node(world, { urls: [frozen.url(), frozen.url(relay.port)] })
  const seen = yield* follow(hub)
  relay.goOffline()
  yield* eventually(() => expect(logs.map(({ text }) => text).join()).toContain("could not be looked up"))
  yield* hub.publish(Counts, "k", 1)
  yield* eventually(() => expect(seen).toEqual([1]))
})

test("a node with the primary's own URL shares the hub, and what it stored stays", function* (world) {
  const { servers, prefix } = world
  const plain = yield* hubOf(RedisHub.layer({ url: `${servers.primary.url()}/2`, prefix }))
  const { epoch } = yield* plain.publish(Counts, "k", 1)
  const hub = yield* node(world, { urls: servers.urls.map((url) => `${url}/2`), checkInterval: "1 hour" })
  const seen = yield* follow(hub)
  expect(yield* hub.publish(Counts, "k", 2)).toEqual({ epoch, offset: 2 })
  expect(yield* plain.publish(Counts, "k", 3)).toEqual({ epoch, offset: 3 })
  yield* eventually(() => expect(seen).toEqual([2, 3]))
  expect((yield* hub.history(Counts, "k")).events).toHaveLength(3)
})

test("the primary can have a user of its own", function* (world) {
  const { servers, prefix } = world
  const rights = `on >other ~${prefix}:* &${prefix}:* +@connection +@scripting +@pubsub +@read +@write +info +time`
  yield* Effect.promise(() => servers.primary.command("ACL", "SETUSER", "weft", ...rights.split(" ")))
  const hub = yield* node(world, { primary: { username: "weft", password: "other" } })
  expect((yield* hub.publish(Counts, "k", 1)).offset).toBe(1)
  expect(yield* Effect.promise(() => servers.primary.command("CLIENT", "LIST"))).toContain("user=weft")
})

test("a set-up that cannot work is refused with its remedy", function* (world) {
  const { urls, primary, sentinels } = world.servers
  const cases: Array<[Partial<RedisHub.SentinelOptions>, RegExp]> = [
    [{ name: "other" }, /watches no primary called "other"/],
    [{ name: "" }, /name is missing/],
    [{ urls: [] }, /at least one URL/],
    [{ urls: [urls[0], `${urls[1]}/1`] }, /the URLs differ/],
    [{ urls: [primary.url()] }, /it is not a Sentinel/],
    [{ urls: [`redis://127.0.0.1:${sentinels[0].port}`] }, /NOAUTH.*sign in to the Sentinels/],
    [{ primary: { password: `${primary.password}2` } }, new RegExp(`:${primary.port}: WRONGPASS`)]
  ]
  for (const [options, expected] of cases) {
    const { message } = yield* Effect.flip(Effect.scoped(node(world, options)))
    expect(message).toMatch(expected)
    expect(message).not.toContain(primary.password)
  }
  expect(world.logs).toEqual([])
})
