import { join } from "node:path"
import { writeFileSync } from "node:fs"
import { Effect } from "effect"
import { expect } from "vitest"
import { RedisHub } from "weft/redis"
import { certificates } from "../../../test/support/certificates.ts"
import { freePort } from "../../../test/support/postgres.ts"
import { requireProgram } from "../../../test/support/programs.ts"
import { Counts, ownRedis, redisTests } from "../../../test/support/redisNodes.ts"
import { hubOf } from "../../../test/support/redisSetNodes.ts"
import { scratchFolder } from "../../../test/support/scratch.ts"

const test = redisTests()
const caPath = join(scratchFolder("redis-tls"), "ca.pem")

test("rediss:// reaches a Sentinel, a cluster and the primary that they name", function* (world) {
  requireProgram(world.context, "openssl")
  const { ca, server } = certificates()
  writeFileSync(caPath, ca)
  const files = ["--tls-cert-file", server.certPath, "--tls-key-file", server.keyPath, "--tls-ca-cert-file", caPath]
  const withTls = (port: number) => ["--tls-port", `${port}`, "--tls-auth-clients", "no", ...files]
  const [port, bus, sentinelPort] = yield* Effect.forEach([1, 2, 3], () => Effect.promise(freePort))
  const asCluster = ["--cluster-enabled", "yes", "--cluster-port", `${bus}`, "--tls-cluster", "yes"]
  const redis = yield* ownRedis(world, [...asCluster, ...withTls(port)])
  const sentinel = yield* ownRedis(world, ["--sentinel", "--tls-replication", "yes", ...withTls(sentinelPort)])
  yield* Effect.promise(async () => {
    await redis.command("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
    await sentinel.command("SENTINEL", "MONITOR", "hub", "127.0.0.1", `${port}`, "1")
    await sentinel.command("SENTINEL", "SET", "hub", "auth-pass", redis.password)
  })
  const at = (port: number) => ({ urls: [redis.url(port).replace("redis:", "rediss:")], timeout: 60_000 })
  const layers = (ca?: string) => [
    RedisHub.layerCluster({ ...at(port), ca }),
    RedisHub.layerSentinel({ ...at(sentinelPort), name: "hub", ca })
  ]
  for (const [index, layer] of layers(ca).entries()) {
    expect((yield* (yield* hubOf(layer)).publish(Counts, "k", 1)).offset).toBe(index + 1)
  }
  for (const layer of layers()) expect((yield* Effect.flip(hubOf(layer))).message).toContain("certificate")
})
