import { networkInterfaces } from "node:os"
import { Effect } from "effect"
import { expect, vi } from "vitest"
import { Counts, ownRedis, redisTests } from "../../../test/support/redisNodes.ts"

// Version 5.1.0 of the driver takes the host of a URL as it stands, with the brackets of an IPv6 address.
vi.mock(import("redis"), async (original) => {
  const redis = await original()
  const createClient = (options: { url?: string; socket?: object }) => {
    if (!options.url?.includes("[")) return redis.createClient(options)
    const { hostname: host, port } = new URL(options.url)
    return redis.createClient({ socket: { ...options.socket, host, port: Number(port) } })
  }
  return { ...redis, createClient: createClient as typeof redis.createClient }
})

const test = redisTests()

test("an IPv6 address connects, even with a driver that cannot read one from a URL", function* (world) {
  // The dash lets Redis start on a machine without IPv6.
  const redis = yield* ownRedis(world, ["--bind", "127.0.0.1", "-::1"])
  const addresses = Object.values(networkInterfaces()).flat()
  world.context.skip(!addresses.some((each) => each?.address === "::1"), "This machine has no IPv6 loopback.")
  const hub = yield* world.node({ url: `redis://:${redis.password}@[::1]:${redis.port}/3` })
  yield* hub.publish(Counts, "k", 1)
  expect(yield* Effect.promise(() => redis.command("INFO", "keyspace"))).toContain("db3:")
})
