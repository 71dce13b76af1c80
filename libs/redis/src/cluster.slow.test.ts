// The hub on a real Redis Cluster, through failovers, slots that move and shards that die.
import { readFileSync } from "node:fs"
import { Effect, Fiber } from "effect"
import { describe, expect } from "vitest"
import { RedisHub } from "weft/redis"
import { FakeOutlet } from "../../../test/support/FakeOutlet.ts"
import { Redis } from "../../../test/support/redis.ts"
import { Counts, enter, eventually, follow, Room } from "../../../test/support/redisNodes.ts"
import { hubOf, publishThrough, setTests, type SetWorld } from "../../../test/support/redisSetNodes.ts"
import { type ClusterShard, holdBack, RedisCluster } from "../../../test/support/redisSets.ts"
import { makeBrokerOn } from "./internal/broker/redisBroker.ts"
import { cluster } from "./internal/topology/cluster.ts"
import { clusterSlotOf } from "./internal/topology/slots.ts"

type World = SetWorld<RedisCluster>

const KEYS = Array.from({ length: 9 }, (_, n) => `key ${n}`)
// No periodic check or renewal comes to the rescue, so each test shows what the fault itself sets off.
const SETTINGS = { timeout: "1 minute", checkInterval: "1 hour", presenceLease: "1 hour" } as const

const node = ({ servers, prefix }: World, options?: Partial<RedisHub.ClusterOptions>) =>
  hubOf(RedisHub.layerCluster({ urls: servers.urls, prefix, ...SETTINGS, ...options }))

const keysOn = async ({ servers }: World, shard: ClusterShard): Promise<Array<string>> => {
  const owners = await Promise.all(KEYS.map((key) => servers.shardOf(`{ticks.${key}}`)))
  return KEYS.filter((_, index) => owners[index] === shard)
}

describe.for(["redis-server", "valkey-server"] as const)("%s", (program) => {
  const test = setTests(program, (context) => RedisCluster.make(context, { program }))

  test("a slot that moves gives its keys a gap, fails no publish, and leaves other keys alone", function* (world) {
    const [a, b] = [yield* node(world), yield* node(world)]
    const move = () => world.servers.moveSlot(`{ticks.${KEYS[0]}}`)
    expect(yield* publishThrough(a, b, KEYS, () => move().then(move))).toEqual({
      gaps: [KEYS[0]],
      failures: 0
    })
  })

  test("a shard dies while its replica is behind: its keys get a gap, and presence goes on", function* (world) {
    const { servers } = world
    const [a, b] = [yield* node(world), yield* node(world)]
    const ann = yield* enter(a, "ann")
    const shard = yield* Effect.promise(() => servers.shardOf("{room.k}"))
    const { gaps } = yield* publishThrough(a, b, KEYS, async () => {
      const release = await holdBack(shard.primary, shard.replica!)
      await Effect.runPromise(enter(b, "bob"))
      await servers.killShard(shard)
      await release()
    })
    yield* Effect.promise(() => servers.revive())
    expect(gaps).toEqual(yield* Effect.promise(() => keysOn(world, shard)))
    yield* enter(b, "cat")
    yield* eventually(() => expect(ann.present()).toEqual(["ann", "bob", "cat"]))
  })

  test("a failover gives the shard's keys a gap", function* (world) {
    const [a, b] = [yield* node(world), yield* node(world)]
    const shard = yield* Effect.promise(() => world.servers.shardOf(`{ticks.${KEYS[0]}}`))
    const { gaps } = yield* publishThrough(a, b, KEYS, () => world.servers.failOver(shard))
    expect(gaps).toEqual(yield* Effect.promise(() => keysOn(world, shard)))
  })

  test("quiet keys on every shard are checked, and show what was never announced", function* (world) {
    const hub = yield* node(world, { checkInterval: 100 })
    const seen = yield* Effect.forEach(KEYS, (key) => follow(hub, key))
    const store = `redis.call('HINCRBY', KEYS[1], 'offset', 1) redis.call('XADD', KEYS[2], '1-0', 'until', 9e12, 'json', 7)`
    for (const key of KEYS) {
      const name = `${world.prefix}:1:{counts.${key}}`
      const { primary } = yield* Effect.promise(() => world.servers.shardOf(name))
      yield* Effect.promise(() => primary.command("EVAL", store, "2", `${name}:head`, `${name}:events`))
    }
    yield* eventually(() => expect(seen).toEqual(KEYS.map(() => [7])))
  })
})

describe("on Redis", () => {
  const test = setTests("redis-server", (context) => RedisCluster.make(context))

  test("a key's slot is the one that Redis computes", function* ({ servers }) {
    const names = ["", "123456789", "a{b}c", "{}{b}", "a{{b}}", "}{", "{é😀}", "é{", "a{b}{c}"]
    expect(names.map(clusterSlotOf)).toEqual(
      yield* Effect.promise(() => Promise.all(names.map((name) => servers.slotOf(name))))
    )
  })

  test("each key is stored and announced on its own shard alone", function* (world) {
    const { servers, prefix } = world
    const hub = yield* node(world, { urls: [servers.shards[0].replica!.url()] })
    const seen = yield* Effect.forEach(KEYS, (key) => follow(hub, key))
    yield* Effect.forEach(KEYS, (key) => hub.publish(Counts, key, 1))
    yield* eventually(() => expect(seen).toEqual(KEYS.map(() => [1])))
    const channels = yield* Effect.forEach(servers.shards, ({ primary }) =>
      Effect.promise(() => primary.command<Array<string>>("PUBSUB", "SHARDCHANNELS", `${prefix}:*counts*`))
    )
    expect(channels.flat()).toHaveLength(KEYS.length)
    expect(channels).not.toContainEqual([])
    for (const server of servers.servers)
      expect(yield* Effect.promise(() => server.info("cmdstat_publish"))).toBeUndefined()
  })

  test("a half-moved slot delays its publishes in order, up to the timeout, and no others", function* (world) {
    const { servers } = world
    const [hub, hasty] = [yield* node(world), yield* node(world, { timeout: 2000 })]
    const seen = yield* follow(hub)
    yield* hub.publish(Counts, "k", 0)
    yield* eventually(() => expect(seen).toEqual([0]))
    const values = Array.from({ length: 50 }, (_, n) => n + 1)
    const publishAll = Effect.forEach(values, (n) => hub.publish(Counts, "k", n), { concurrency: "unbounded" })
    const midway = Effect.gen(function* () {
      const waiting = yield* Effect.forkDetach(publishAll)
      expect((yield* Effect.flip(hasty.publish(Counts, "k", -1))).message).toMatch(/slot \d+ is moving/)
      yield* Effect.forEach(KEYS, (key) => hub.publish(Counts, key, 1))
      expect(waiting.pollUnsafe()).toBeUndefined()
      return waiting
    })
    let waiting!: Effect.Success<typeof midway>
    yield* Effect.promise(() => servers.moveSlot("{counts.k}", async () => (waiting = await Effect.runPromise(midway))))
    const positions = yield* Fiber.join(waiting)
    expect(positions.map(({ offset }) => offset)).toEqual(values)
    yield* eventually(() => expect(seen).toEqual([0, "reset", ...values]))
  })

  test("a redirected publish that a later one overtook fails, and is not stored after it", function* (world) {
    const { servers, prefix } = world
    const broker = yield* makeBrokerOn(cluster({ urls: servers.urls }), { prefix, ...SETTINGS })
    const log = { topic: "counts", key: "k", history: { size: 10, ttlMillis: 600_000 } }
    yield* broker.append(log, "1", { sender: "a", sequence: 1 })
    const [first, second] = yield* Effect.promise(async () => {
      const [slot, shard] = [`${await servers.slotOf("{counts.k}")}`, await servers.shardOf("{counts.k}")]
      const target = await servers.shards.find((other) => other !== shard)!.primary.command<string>("CLUSTER", "MYID")
      await shard.primary.command("CLUSTER", "SETSLOT", slot, "MIGRATING", target)
      // The shard now runs a script only if all of its keys exist. A new id has no key yet, and the sender has one.
      const appends = [broker.append(log, "2", "new"), broker.append(log, "3", { sender: "a", sequence: 2 })]
      const outcomes = appends.map((append) => Effect.runPromise(append).catch(String))
      await outcomes[1]
      await shard.primary.command("CLUSTER", "SETSLOT", slot, "STABLE")
      return Promise.all(outcomes)
    })
    expect([first, second]).toMatchObject([expect.stringMatching(/slot \d+ is moving/), { offset: 2 }])
    yield* broker.append(log, "4")
    expect((yield* broker.read(log, { last: 10 })).events.map(({ json }) => json)).toEqual(["1", "3", "4"])
  })

  test("members, revokes and broadcasts follow their slots", function* (world) {
    const { servers, prefix } = world
    const [a, b] = [yield* node(world), yield* node(world)]
    const [ann, bob] = [yield* enter(a, "ann"), yield* enter(b, "bob")]
    const outlet = new FakeOutlet()
    yield* b.join("all", outlet)
    for (const name of ["{room.k}", "{rpc.orders}", `${prefix}:1:0:control:group.all`]) {
      yield* Effect.promise(() => servers.moveSlot(name))
    }
    yield* eventually(async () => {
      const { members } = await Effect.runPromise(a.members(Room, "k"))
      expect(members.map(({ id }) => id).toSorted()).toEqual(["ann", "bob"])
    })
    yield* a.revoke(Room, "k", { userId: "bob", reason: "Out." })
    yield* eventually(() => expect([bob.revoked, ann.present()]).toEqual([["Out."], ["ann"]]))
    yield* eventually(async () => {
      await Effect.runPromise(a.broadcast("all", "hello"))
      expect(outlet.messages).toContain("hello")
    })
  })

  // The driver takes the end of a subscription for the reply to whatever command is unanswered.
  test("every channel still delivers after slots move while others are being subscribed", function* (world) {
    const { servers, prefix } = world
    const broker = yield* makeBrokerOn(cluster({ urls: servers.urls }), { prefix, ...SETTINGS, timeout: 4000 })
    const [sender, receiver] = [yield* broker.control, yield* broker.control]
    const heard = new Set<unknown>()
    for (const key of KEYS) receiver.listen(key, { receive: (message) => void heard.add(message), check: () => {} })
    const churn = Effect.gen(function* () {
      const stops = KEYS.map((key) => receiver.listen(`other ${key}`, { receive: () => {}, check: () => {} }))
      yield* receiver.ready
      for (const stop of stops) stop()
      yield* Effect.yieldNow
    })
    const churning = yield* Effect.forkScoped(Effect.forever(churn))
    for (const key of KEYS) yield* Effect.promise(() => servers.moveSlot(`${prefix}:1:0:control:${key}`))
    yield* Fiber.interrupt(churning)
    yield* eventually(async () => {
      await Effect.runPromise(Effect.forEach(KEYS, (key) => sender.send(key, key)))
      expect(heard).toEqual(new Set(KEYS))
    })
  })

  test("a primary that loses writes as a replica and is promoted again reuses no position", function* (world) {
    const { servers } = world
    const publish = (value: number) =>
      Effect.scoped(Effect.flatMap(node(world), (hub) => hub.publish(Counts, "k", value)))
    const shard = yield* Effect.promise(() => servers.shardOf("{counts.k}"))
    yield* publish(1)
    const release = yield* Effect.promise(() => holdBack(shard.primary, shard.replica!))
    const lost = yield* publish(2)
    yield* Effect.promise(() => servers.failOver(shard, "takeover").then(release))
    yield* Effect.promise(() => servers.failOver(shard, "takeover"))
    expect((yield* publish(3)).epoch).not.toBe(lost.epoch)
  })

  test("a node leaves a primary that has fallen silent, without waiting for the timeout", function* (world) {
    const hub = yield* node(world, { timeout: "10 minutes" })
    const seen = yield* follow(hub)
    const shard = yield* Effect.promise(() => world.servers.shardOf("{counts.k}"))
    const [silent, promoted] = [shard.primary, shard.replica!]
    silent.freeze()
    yield* Effect.promise(() => promoted.command("CLUSTER", "FAILOVER", "TAKEOVER"))
    yield* eventually(() => expect(seen).toEqual(["reset"]))
    silent.thaw()
    yield* hub.publish(Counts, "k", 1)
    yield* eventually(() => expect(seen).toEqual(["reset", 1]))
    Object.assign(shard, { primary: promoted, replica: silent })
    yield* Effect.promise(() => world.servers.revive())
  })

  test("what the first release stored is read, once its keys are on their shards", function* (world) {
    const dump = readFileSync(new URL("../../../test/formats/fixtures/redis-1.jsonl", import.meta.url), "utf8")
    const lines = dump.split("\n").filter((line) => line.includes("{rpc.orders}"))
    const { primary } = yield* Effect.promise(() => world.servers.shardOf("{rpc.orders}"))
    const runId = (yield* Effect.promise(() => primary.info("run_id")))!
    // The events are kept until a date that has passed.
    const current = (line: string) => line.replace("<run>", runId).replace(/"until","\d+"/, `"until","9000000000000"`)
    for (const line of lines) yield* Effect.promise(() => primary.command(...JSON.parse(current(line))))
    const broker = yield* makeBrokerOn(cluster({ urls: world.servers.urls }), SETTINGS)
    const log = { topic: "rpc", key: "orders", history: { size: 10, ttlMillis: 60_000 } }
    const { epoch } = yield* broker.append(log, "4")
    expect(lines.join()).toContain(`"epoch","${epoch}"`)
    expect((yield* broker.read(log, { last: 10 })).events.map(({ offset }) => offset)).toEqual([1, 2, 3, 4])
  })

  test("a user needs only the rights that the manual lists", function* (world) {
    const { servers, prefix } = world
    const grant = (rights: string) =>
      Effect.promise(() =>
        Promise.all(servers.servers.map((each) => each.command("ACL", "SETUSER", "weft", ...rights.split(" "))))
      )
    const urls = servers.servers.map(({ port }) => `redis://weft:secret@127.0.0.1:${port}`)
    yield* grant(`on >secret ~${prefix}:* &${prefix}:* +@connection +@scripting +@pubsub +@read +@write +info +time`)
    expect((yield* Effect.flip(node(world, { urls: [urls[0]] }))).message).toContain("Grant +cluster|slots")
    yield* grant("+cluster|slots")
    expect((yield* Effect.flip(node(world, { urls: [urls[0]] }))).message).toMatch(/NOPERM.*Grant .*\+cluster\|nodes/)
    yield* grant("+cluster|nodes")
    const hub = yield* node(world, { urls })
    const [seen, ann] = [yield* follow(hub), yield* enter(hub, "ann")]
    yield* hub.publish(Counts, "k", 1)
    yield* eventually(() => expect([seen, ann.present()]).toEqual([[1], ["ann"]]))
  })

  test("a set-up that cannot work is refused with its remedy", function* (world) {
    const { urls, servers } = world.servers
    const single = yield* Effect.acquireRelease(
      Effect.promise(() => Redis.make(world.context)),
      (redis) => Effect.promise(() => redis.remove())
    )
    const cases: Array<[Array<string>, RegExp]> = [
      [[], /at least one URL/],
      [[`${urls[0]}/1`], /database 0/],
      [[urls[0], `redis://127.0.0.1:${servers[1].port}`], /the URLs differ/],
      [[urls[0].replace("@", "2@")], /WRONGPASS/],
      [[single.url()], /not part of a Redis Cluster/]
    ]
    for (const [given, expected] of cases) {
      const { message } = yield* Effect.flip(Effect.scoped(node(world, { urls: given })))
      expect(message).toMatch(expected)
      expect(message).not.toContain(single.password)
    }
    expect(world.logs).toEqual([])
  })
})

describe("with one shard", () => {
  const test = setTests("redis-server", (context) => RedisCluster.make(context, { shards: 1 }))

  test("a node does not go back to a primary that has not heard of its replacement", function* (world) {
    const { servers } = world
    const [shard] = servers.shards
    const [old, promoted] = [shard.primary, shard.replica!]
    const hub = yield* node(world)
    const seen = yield* follow(hub)
    yield* Effect.promise(() => old.kill().then(() => promoted.command("CLUSTER", "FAILOVER", "TAKEOVER")))
    yield* eventually(() => expect(seen).toEqual(["reset"]))
    // The two never run together, so the old primary is as ignorant as it would be in a partition.
    yield* Effect.promise(() => promoted.kill().then(() => old.start()))
    const calls = async (command: string) => Number(/\d+/.exec((await old.info(`cmdstat_${command}`)) ?? "0")![0])
    yield* eventually(async () => expect((await calls("cluster.slots")) > 3 || (await calls("evalsha")) > 0).toBe(true))
    expect(yield* Effect.promise(() => calls("evalsha"))).toBe(0)
    Object.assign(shard, { primary: promoted, replica: old })
    yield* Effect.promise(() => servers.revive())
    // A later failover does lead back to it.
    yield* Effect.promise(() => servers.failOver(shard))
    yield* hub.publish(Counts, "k", 1)
    yield* eventually(() => expect(seen.filter((item) => item !== "reset")).toEqual([1]))
  })
})

describe("with no replicas", () => {
  const test = setTests("redis-server", (context) => RedisCluster.make(context, { replicas: false }))

  test("a dead shard fails only its own keys, which get a gap when it is back", function* (world) {
    const { servers } = world
    const [hub, hasty] = [yield* node(world), yield* node(world, { timeout: 2000 })]
    const shard = yield* Effect.promise(() => servers.shardOf("{counts.k}"))
    const owners = yield* Effect.forEach(KEYS, (key) => Effect.promise(() => servers.shardOf(`{counts.${key}}`)))
    const elsewhere = KEYS[owners.findIndex((owner) => owner !== shard)]
    const [seen, others] = [yield* follow(hub), yield* follow(hub, elsewhere)]
    yield* Effect.promise(() => servers.killShard(shard))
    const where = `Redis at 127.0.0.1:${shard.primary.port}`
    expect((yield* Effect.flip(hasty.publish(Counts, "k", 0))).message).toContain(where)
    expect((yield* Effect.flip(node(world, { timeout: 1000 }))).message).toContain("Redis at")
    const waiting = yield* Effect.forkChild(hub.publish(Counts, "k", 1))
    yield* hub.publish(Counts, elsewhere, 1)
    yield* eventually(() => expect(others).toEqual([1]))
    yield* Effect.promise(() => servers.revive())
    yield* Fiber.join(waiting)
    yield* eventually(() => expect(seen).toEqual(["reset", 1]))
  })
})
