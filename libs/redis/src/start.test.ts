import { createServer, type Socket } from "node:net"
import { inspect } from "node:util"
import { Cause, Effect, Fiber, Redacted } from "effect"
import { expect } from "vitest"
import { BrokerError } from "weft/hub"
import { certificates } from "../../../test/support/certificates.ts"
import { freePort } from "../../../test/support/postgres.ts"
import { requireProgram } from "../../../test/support/programs.ts"
import {
  Counts,
  enter,
  eventually,
  follow,
  ownRedis,
  redisTests,
  type World
} from "../../../test/support/redisNodes.ts"
import { startRelay } from "../../../test/support/relay.ts"
import { listenOn } from "../../../test/support/server.ts"

const test = redisTests()

/** The message of a start that fails, which must be typed, one line, and all that is said. */
const refusal = Effect.fnUntraced(function* (world: World, options: Parameters<World["node"]>[0]) {
  const error = yield* Effect.flip(Effect.scoped(world.node(options)))
  expect(error).toBeInstanceOf(BrokerError)
  expect(inspect(error, { depth: 9, showHidden: true })).not.toContain(world.redis.password)
  expect(world.logs).toEqual([])
  const { message } = error as BrokerError
  expect(message).not.toContain("\n")
  return message
})

test("Redis away or silent at the start is one line that says where", function* (world) {
  const port = yield* Effect.promise(freePort)
  expect(yield* refusal(world, { url: world.redis.url(port) })).toBe(
    `The broker is unavailable: Redis at 127.0.0.1:${port}: connect ECONNREFUSED 127.0.0.1:${port}`
  )
  const silent = yield* listenOn(createServer((socket) => socket.on("error", () => {}).resume()))
  expect(yield* refusal(world, { url: world.redis.url(silent), timeout: 100 })).toContain("no answer came within 100")
})

test("a wrong or missing password is named and not shown", function* (world) {
  const { port, password } = world.redis
  expect(yield* refusal(world, { url: `redis://:${password}2@127.0.0.1:${port}` })).toContain("WRONGPASS")
  expect(yield* refusal(world, { url: `redis://127.0.0.1:${port}` })).toContain("NOAUTH")
})

test("a password that Redis repeats is not shown", function* (world) {
  const redis = yield* ownRedis(world, ["--rename-command", "AUTH", ""])
  expect(yield* refusal(world, { url: redis.url() })).toContain("unknown command 'AUTH'")
})

test("a bad URL or option is refused with its remedy", function* (world) {
  const { port, password } = world.redis
  const place = `127.0.0.1:${port}`
  const urls = [password, `http://${place}`, `redis://${place}/x`, `redis://:${password}%@${place}`]
  for (const url of [...urls, `redis://${place}#${password}@${place}`]) {
    expect(yield* refusal(world, { url })).toContain("Give one such as")
  }
  expect(yield* refusal(world, { ca: "text" })).toContain("rediss://")
  for (const options of [{ prefix: "{a}" }, { timeout: Infinity }, { checkInterval: 0 }, { presenceLease: -1 }]) {
    const cause = yield* Effect.flip(Effect.sandbox(world.node(options)))
    expect(Cause.pretty(cause)).toContain(`RangeError: ${Object.keys(options)[0]}`)
  }
})

test("a user with an encoded password needs only the rights that the manual lists", function* (world) {
  const { node, command, redis, prefix } = world
  const rights = "+@connection +@scripting +@pubsub +@read +@write +info +time".split(" ")
  yield* command("ACL", "SETUSER", "weft", "on", ">p@ss/#%", `~${prefix}:*`, `&${prefix}:*`, ...rights)
  const hub = yield* node({ url: Redacted.make(`redis://weft:p%40ss%2F%23%25@127.0.0.1:${redis.port}/2`) })
  const [seen, ann] = [yield* follow(hub), yield* enter(hub, "ann")]
  yield* hub.publish(Counts, "k", 1)
  yield* eventually(() => expect([seen, ann.present()]).toEqual([[1], ["ann"]]))
  expect(yield* command("ACL", "LOG")).toEqual(expect.not.arrayContaining([expect.arrayContaining(["weft"])]))
})

test("rediss:// speaks TLS, and checks the certificate", function* (world) {
  requireProgram(world.context, "openssl")
  const { ca, server } = certificates()
  const port = yield* Effect.promise(freePort)
  const files = ["--tls-cert-file", server.certPath, "--tls-key-file", server.keyPath]
  const redis = yield* ownRedis(world, ["--tls-port", `${port}`, "--tls-auth-clients", "no", ...files])
  const url = redis.url(port).replace("redis:", "rediss:")
  expect(yield* refusal(world, { url })).toContain("certificate")
  expect(yield* refusal(world, { url: redis.url(port) })).toContain(`Redis at 127.0.0.1:${port}`)
  const hub = yield* world.node({ url, ca })
  const seen = yield* follow(hub)
  yield* hub.publish(Counts, "k", 1)
  yield* eventually(() => expect(seen).toEqual([1]))
})

test("a connection that is still being opened ends with the hub", function* ({ node }) {
  const sockets: Array<Socket> = []
  const silent = yield* listenOn(createServer((socket) => void sockets.push(socket.on("error", () => {}).resume())))
  const start = yield* Effect.forkChild(Effect.scoped(node({ url: `rediss://127.0.0.1:${silent}`, timeout: 60_000 })))
  yield* eventually(() => expect(sockets).toHaveLength(2))
  yield* Fiber.interrupt(start)
  yield* eventually(() => expect(sockets.map(({ closed }) => closed)).toEqual([true, true]))
})

test("one node of a Redis Cluster is refused, however few slots it lacks", function* (world) {
  const nodes = []
  for (const slots of [
    ["0", "16382"],
    ["16383", "16383"]
  ]) {
    const bus = `${yield* Effect.promise(freePort)}`
    const redis = yield* ownRedis(world, ["--cluster-enabled", "yes", "--cluster-port", bus])
    yield* Effect.promise(() => redis.command("CLUSTER", "ADDSLOTSRANGE", ...slots))
    nodes.push({ redis, bus })
  }
  const [{ redis }, other] = nodes
  yield* Effect.promise(() => redis.command("CLUSTER", "MEET", "127.0.0.1", `${other.redis.port}`, other.bus))
  yield* eventually(async () => expect(await redis.command("CLUSTER", "INFO")).toContain("cluster_state:ok"))
  expect(yield* refusal(world, { url: redis.url() })).toMatch(/one node of a Redis Cluster.*Use a Redis that/)
})

for (const [lack, rules, named] of [
  ["the prefix's keys", "~app:* &* +@all", "HMGET on weft:1:"],
  ["channels", "~* resetchannels +@all", "PUBLISH on weft:1:0:"],
  ["the right to subscribe", "~* &* +@all -subscribe", "SUBSCRIBE on weft:1:0:"],
  ["the right to write", "~* &* +@all -@write", "HSET on weft:1:"],
  ["scripts", "~* &* +@all -@scripting", "script"]
]) {
  test(`a user without ${lack} is refused, and told the rights to grant`, function* (world) {
    yield* world.command("ACL", "SETUSER", "limited", "reset", "on", ">secret", ...rules.split(" "))
    const url = `redis://limited:secret@127.0.0.1:${world.redis.port}`
    const message = yield* refusal(world, { url, prefix: "weft" })
    expect(message).toContain(named)
    expect(message).toContain("~weft:* &weft:* +@connection")
  })
}

test("a replica is refused", function* (world) {
  const replica = yield* ownRedis(world, ["--replicaof", "127.0.0.1", `${world.redis.port}`])
  expect(yield* refusal(world, { url: replica.url() })).toMatch(/is a replica.*address of the primary/)
})

test("a Sentinel is refused", function* (world) {
  const sentinel = yield* ownRedis(world, ["--sentinel"])
  expect(yield* refusal(world, { url: sentinel.url() })).toMatch(/is a Sentinel.*address of the primary/)
})

test("a Redis that may evict keys gets a warning", function* (world) {
  const redis = yield* ownRedis(world, ["--maxmemory", "100mb", "--maxmemory-policy", "volatile-lru"])
  yield* world.node({ url: redis.url() })
  expect(world.logs.map(({ text }) => text)).toEqual([expect.stringMatching(/volatile-lru.*noeviction/)])
})

test("a start waits for a Redis that is busy with a script, up to the timeout", function* (world) {
  const redis = yield* ownRedis(world, ["--busy-reply-threshold", "1"])
  const script = redis.command("EVAL", "while true do end", "0").catch(() => {})
  yield* eventually(() => expect(redis.command("PING")).rejects.toThrow("BUSY"))
  expect(yield* refusal(world, { url: redis.url(), timeout: 500 })).toMatch(/BUSY|no answer/)
  let attempts = 0
  const relay = yield* startRelay(redis.port, () => (attempts++, []))
  const start = yield* Effect.forkChild(world.node({ url: redis.url(relay.port), timeout: "1 minute" }))
  yield* eventually(() => expect(attempts > 2 || start.pollUnsafe() !== undefined).toBe(true))
  yield* Effect.promise(() => Promise.all([redis.command("SCRIPT", "KILL"), script]))
  expect((yield* (yield* Fiber.join(start)).publish(Counts, "k", 1)).offset).toBe(1)
})
