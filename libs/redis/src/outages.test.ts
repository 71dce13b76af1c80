import { connect, createServer } from "node:net"
import { Effect, Exit, Fiber, Scope } from "effect"
import { expect } from "vitest"
import { Hub } from "weft/hub"
import { Server } from "weft/server"
import {
  Counts,
  enter,
  eventually,
  follow,
  ownRedis,
  redisTests,
  Room,
  type World
} from "../../../test/support/redisNodes.ts"
import { type Fault, startRelay } from "../../../test/support/relay.ts"
import { listenOn } from "../../../test/support/server.ts"
import { makeRedisBroker } from "./internal/broker/redisBroker.ts"

const test = redisTests()

const relayed = Effect.fnUntraced(function* ({ node, redis }: World, options: Parameters<World["node"]>[0] = {}) {
  const relay = yield* startRelay(redis.port)
  return { relay, hub: yield* node({ url: redis.url(relay.port), ...options }) }
})

for (const kind of ["reset", "end"] as const) {
  test(`a publish whose reply is lost appears once (${kind})`, function* ({ node, redis }) {
    // Past the handshake, so that it falls in the replies to publishes.
    const fault: Fault = { kind, direction: "down", afterBytes: 6000 }
    const struck: Array<string> = []
    const relay = yield* startRelay(
      redis.port,
      () => [fault],
      (_, passed) => void struck.push(passed.toString("latin1", passed.length - 100))
    )
    const hub = yield* node({ url: redis.url(relay.port), timeout: "1 minute" })
    const seen = yield* follow(yield* node())
    const values = Array.from({ length: 450 }, (_, n) => n + 1)
    const positions = yield* Effect.forEach(values, (n) => hub.publish(Counts, "k", n), { concurrency: 5 })
    expect(struck.length).toBeGreaterThan(1)
    for (const passed of struck) expect(passed).toContain(positions[0].epoch)
    expect(positions.map(({ offset }) => offset)).toEqual(values)
    yield* eventually(() => expect(seen).toEqual(values))
  })
}

test("in an outage a publish fails at its deadline, typed, and subscribers go on afterwards", function* (world) {
  const { redis, logs, node } = world
  const hub = yield* node({ timeout: 1000 })
  const seen = yield* follow(hub)
  yield* Effect.promise(() => redis.stop())
  // Several attempts to connect fail meanwhile.
  const error = yield* Effect.flip(Effect.timeout(hub.publish(Counts, "k", 1), "4500 millis"))
  expect(error).toMatchObject({ _tag: "BrokerError", reason: "unavailable" })
  expect(error.message).toContain(`Redis at 127.0.0.1:${redis.port}`)
  yield* Effect.promise(() => redis.start())
  yield* eventually(() => expect(seen).toEqual(["reset"]))
  yield* (yield* node()).publish(Counts, "k", 2)
  yield* eventually(() => expect(seen).toEqual(["reset", 2]))
  expect(logs.map(({ text }) => text).join()).toMatch(/is lost.*is back/)
  expect(JSON.stringify([logs, error])).not.toContain(redis.password)
})

test("a server is not ready while Redis is away", function* ({ redis, node }) {
  const server = yield* Effect.provideService(
    Server.make({ port: 0, routes: [], operations: true }),
    Hub.Hub,
    yield* node()
  )
  const readyz = (status: number) =>
    eventually(async () => expect((await fetch(`http://127.0.0.1:${server.port}/readyz`)).status).toBe(status))
  yield* readyz(200)
  yield* Effect.promise(() => redis.stop())
  yield* readyz(503)
  yield* Effect.promise(() => redis.start())
  yield* readyz(200)
})

test("a connection that falls silent is replaced", function* ({ node, redis }) {
  let opened = 0
  const hole: Fault = { kind: "black hole", direction: "down", afterBytes: 6000 }
  const relay = yield* startRelay(redis.port, () => (opened++ < 2 ? [hole] : []))
  const hub = yield* node({ url: redis.url(relay.port), timeout: 1000, checkInterval: "1 hour" })
  const [seen, other] = [yield* follow(hub), yield* node()]
  const values = Array.from({ length: 160 }, (_, n) => n)
  yield* Effect.forEach(values, (n) => other.publish(Counts, "k", n))
  yield* eventually(() => expect(seen).toEqual(values))
  expect(opened).toBeGreaterThan(2)
})

const losses: Record<string, (world: World) => Promise<unknown>> = {
  "a restart with no data": ({ redis }) => redis.restart("empty"),
  "a restart from an older snapshot": ({ redis }) => redis.restart("snapshot"),
  FLUSHALL: ({ redis }) => redis.command("FLUSHALL")
}
for (const [name, lose] of Object.entries(losses)) {
  test(`${name} gives a gap and a new epoch, and presence comes back`, function* (world) {
    const options = { checkInterval: 200, presenceLease: 1000 }
    const [a, b] = [yield* world.node(options), yield* world.node(options)]
    const seen = yield* follow(b)
    const [ann, gone] = [yield* enter(a, "ann"), yield* enter(a, "gone")]
    const before = yield* a.publish(Counts, "k", 1)
    yield* Effect.promise(() => world.redis.snapshot())
    gone.attachment.detach()
    yield* enter(b, "bob")
    yield* a.publish(Counts, "k", 2)
    yield* eventually(() => expect(seen).toEqual([1, 2]))
    yield* Effect.promise(() => lose(world))
    yield* eventually(() => expect(seen).toEqual([1, 2, "reset"]))
    const after = yield* a.publish(Counts, "k", 3)
    expect([after.offset, after.epoch === before.epoch]).toEqual([1, false])
    yield* eventually(async () => {
      const stored = await world.redis.command<Array<string>>("HKEYS", `${world.prefix}:1:{room.k}:members`)
      expect(stored.toSorted()).toEqual([`"ann"`, `"bob"`])
      expect(ann.present()).toEqual(["ann", "bob"])
      expect(seen).toEqual([1, 2, "reset", 3])
    })
  })
}

test("events missed while only the subscriber connection is cut come from history", function* ({ node, command }) {
  const hub = yield* node({ checkInterval: "1 hour" })
  const seen = yield* follow(hub)
  // No new connection gets in until the events have been published.
  yield* command("ACL", "SETUSER", "default", "-subscribe")
  expect(yield* command("CLIENT", "KILL", "TYPE", "pubsub")).toBe(1)
  for (const n of [1, 2, 3]) yield* hub.publish(Counts, "k", n)
  const meanwhile = [...seen]
  yield* command("ACL", "SETUSER", "default", "+subscribe")
  expect(meanwhile).not.toContain(3)
  yield* eventually(() => expect(seen).toEqual([1, 2, 3]))
})

for (const [name, checkInterval, next] of [
  ["a jump in offsets", "1 hour", [2]],
  ["the periodic check", 100, []]
] as const) {
  test(`${name} finds an event that was never announced`, function* ({ node, command, prefix }) {
    const hub = yield* node({ checkInterval })
    const seen = yield* follow(hub)
    yield* hub.publish(Counts, "k", 0)
    yield* eventually(() => expect(seen).toEqual([0]))
    const store = `redis.call('HINCRBY', KEYS[1], 'offset', 1) redis.call('XADD', KEYS[2], '2-0', 'until', 9e12, 'json', 1)`
    yield* command("EVAL", store, "2", `${prefix}:1:{counts.k}:head`, `${prefix}:1:{counts.k}:events`)
    for (const n of next) yield* hub.publish(Counts, "k", n)
    yield* eventually(() => expect(seen).toEqual([0, 1, ...next]))
  })
}

test("scripts that Redis forgot are loaded again, with no gap", function* ({ node, command }) {
  const hub = yield* node()
  const seen = yield* follow(hub)
  yield* command("SCRIPT", "FLUSH")
  yield* Effect.forEach([1, 2, 3], (n) => hub.publish(Counts, "k", n), { concurrency: "unbounded" })
  yield* eventually(() => expect(seen).toEqual([1, 2, 3]))
})

for (const isOvertaken of [false, true]) {
  const outcome = isOvertaken ? "fails if a later one overtook it" : "waits, and keeps its place"
  test(`a publish that a busy Redis refused ${outcome}`, function* (world) {
    const redis = yield* ownRedis(world)
    // While this is set, Redis's replies wait in it, as they would on a slow network.
    let delayed: Array<{ text: string; deliver: () => void }> | undefined
    const port = yield* listenOn(
      createServer((client) => {
        const server = connect(redis.port, "127.0.0.1")
        client
          .on("error", () => {})
          .on("close", () => server.destroy())
          .pipe(server)
        server.on("error", () => {}).on("close", () => client.destroy())
        server.on("data", (data) => {
          const deliver = () => void client.write(data)
          if (delayed === undefined) deliver()
          else delayed.push({ text: data.toString(), deliver })
        })
      })
    )
    // A hub would also send reads of its own, at times that the test cannot know. A bare broker sends only what it is told.
    const broker = yield* makeRedisBroker({ url: redis.url(port), timeout: "10 minutes", checkInterval: "1 hour" })
    const log = { topic: "counts", key: "k", history: { size: 10, ttlMillis: 600_000 } }
    yield* broker.append(log, "0")
    const replies = (delayed = [] as NonNullable<typeof delayed>)
    const publish = Effect.fnUntraced(function* (value: number) {
      const count = replies.length
      const fiber = yield* Effect.forkChild(
        Effect.match(broker.append(log, `${value}`), {
          onSuccess: () => "stored",
          onFailure: ({ message }) => message
        })
      )
      yield* eventually(() => expect(replies.length).toBeGreaterThan(count))
      return fiber
    })
    yield* Effect.promise(() => redis.command("CONFIG", "SET", "busy-reply-threshold", "1"))
    const script = redis.command("EVAL", "while true do end", "0").catch(() => {})
    yield* eventually(() => expect(redis.command("PING")).rejects.toThrow("BUSY"))
    const endScript = Effect.promise(() => Promise.all([redis.command("SCRIPT", "KILL"), script]))
    const first = yield* publish(1)
    if (isOvertaken) yield* endScript
    const second = yield* publish(2)
    if (!isOvertaken) yield* endScript
    expect(replies[0].text).toMatch(/^-BUSY/)
    delayed = undefined
    for (const { deliver } of replies) deliver()
    expect(yield* Fiber.join(first)).toMatch(isOvertaken ? "BUSY" : /^stored$/)
    expect(yield* Fiber.join(second)).toBe("stored")
    const { events } = yield* broker.read(log, { last: 10 })
    expect(events.map(({ json }) => json)).toEqual(isOvertaken ? ["0", "2"] : ["0", "1", "2"])
  })
}

test("a full Redis refuses a publish as full, and still gives history", function* ({ node, command }) {
  const hub = yield* node()
  yield* hub.publish(Counts, "k", 1)
  yield* Effect.acquireRelease(command("CONFIG", "SET", "maxmemory", "1"), () =>
    command("CONFIG", "SET", "maxmemory", "0")
  )
  expect(yield* Effect.flip(hub.publish(Counts, "k", 2))).toMatchObject({ reason: "full" })
  expect((yield* hub.history(Counts, "k")).events).toHaveLength(1)
})

test("a publish waits out a short outage", function* (world) {
  const { relay, hub } = yield* relayed(world)
  relay.goOffline()
  const publish = yield* Effect.forkChild(hub.publish(Counts, "k", 1), { startImmediately: true })
  yield* eventually(() => expect(world.logs).not.toEqual([]))
  relay.goOnline()
  expect((yield* Fiber.join(publish)).offset).toBe(1)
})

test("a silent node's members leave when its lease lapses, and return with it", function* (world) {
  const { relay, hub } = yield* relayed(world, { presenceLease: 400 })
  const survivor = yield* world.node({ presenceLease: 400 })
  const ann = yield* enter(survivor, "ann")
  const [, left] = [yield* enter(hub, "bob"), yield* enter(hub, "left")]
  yield* eventually(() => expect(ann.present()).toEqual(["ann", "bob", "left"]))
  relay.goOffline()
  yield* eventually(() => expect(ann.present()).toEqual(["ann"]))
  left.attachment.detach()
  relay.goOnline()
  yield* eventually(() => expect(ann.present()).toEqual(["ann", "bob"]))
})

test("members come back even if the reply that told of their loss was lost", function* (world) {
  const { redis, command, prefix, node } = world
  const { relay, hub } = yield* relayed(world, { presenceLease: "1 hour" })
  const other = yield* node()
  yield* enter(hub, "ann")
  // What a read leaves behind after a loss of data: the lease, and no members.
  yield* command("DEL", `${prefix}:1:{room.k}:members`, `${prefix}:1:{room.k}:owners`)
  expect((yield* other.members(Room, "k")).members).toEqual([])
  relay.goOffline()
  relay.goOnline()
  yield* eventually(async () => expect(await redis.command("HKEYS", `${prefix}:1:{room.k}:members`)).toEqual([`"ann"`]))
})

for (const sign of ["a publish", "nothing", "a cut listening connection"]) {
  test(`both connections follow the address to a new primary, prompted by ${sign}`, function* (world) {
    const [old, promoted] = [yield* ownRedis(world), yield* ownRedis(world)]
    let primary = old
    // Like a name in DNS, it decides only where new connections go.
    const address = yield* listenOn(
      createServer((client) => {
        const server = connect(primary.port, "127.0.0.1")
        for (const [from, to] of [
          [client, server],
          [server, client]
        ]) {
          from
            .on("error", () => {})
            .on("close", () => to.destroy())
            .pipe(to)
        }
      })
    )
    const hub = yield* world.node({ url: old.url(address), checkInterval: "1 hour" })
    const seen = yield* follow(hub)
    primary = promoted
    if (sign === "a cut listening connection")
      yield* Effect.promise(() => old.command("CLIENT", "KILL", "TYPE", "pubsub"))
    // With no password for its new primary, the old one hears nothing from it.
    else yield* Effect.promise(() => old.command("REPLICAOF", "127.0.0.1", `${promoted.port}`))
    if (sign === "a publish") yield* hub.publish(Counts, "other", 0)
    yield* eventually(() => expect(seen).toEqual(["reset"]))
    yield* (yield* world.node({ url: promoted.url() })).publish(Counts, "k", 1)
    yield* eventually(() => expect(seen).toEqual(["reset", 1]))
    yield* eventually(async () => expect(await old.command("INFO", "clients")).toMatch(/connected_clients:1\s/))
  })
}

test("a hub closes while Redis is frozen, without waiting for the timeout", function* (world) {
  const redis = yield* ownRedis(world)
  const scope = yield* Scope.make()
  const hub = yield* Scope.provide(world.node({ url: redis.url(), timeout: "10 minutes" }), scope)
  const ann = yield* enter(hub, "ann")
  redis.freeze()
  for (const waiting of [ann.attachment.track("2"), hub.members(Room, "other"), hub.publish(Counts, "k", 1)]) {
    yield* Effect.forkIn(Effect.exit<unknown, unknown, never>(waiting), scope, { startImmediately: true })
  }
  const closing = yield* Effect.forkDetach(Scope.close(scope, Exit.void))
  yield* eventually(() => expect(closing.pollUnsafe()).toEqual(Exit.void))
  redis.thaw()
  yield* eventually(async () => expect(await redis.command("INFO", "clients")).toMatch(/connected_clients:1\s/))
})
