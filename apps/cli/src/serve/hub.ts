// Chooses where `weft serve` keeps events and presence.
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { type BrokerError, Hub } from "weft/hub"
import type { RedisHub } from "weft/redis"
import { Failure } from "../Failure.ts"
import type { ServeInput } from "./flags.ts"

type HubLayer = Layer.Layer<Hub.Hub, BrokerError>

const fail = (message: string): Effect.Effect<never, Failure> => Effect.fail(new Failure({ message }))

// Imported on demand, so that a service without Redis starts sooner.
const onRedis = (layerOf: (module: typeof RedisHub) => HubLayer): HubLayer =>
  Layer.unwrap(Effect.promise(async () => layerOf((await import("weft/redis")).RedisHub)))

const urlsOf = (list: Redacted.Redacted): Array<string> => Redacted.value(list).match(/[^\s,]+/g) ?? []

/** Checks the flags that name a back end against each other, and returns its layer. */
export const chooseHub = Effect.fnUntraced(function* (input: ServeInput): Effect.fn.Return<HubLayer, Failure> {
  const { sqlite, postgres, redis, redisCluster, redisSentinel, redisPrimary: name } = input
  const { redisPrimaryUser: username, redisPrimaryPassword: password } = input
  const flags = { sqlite, postgres, redis, "redis-sentinel": redisSentinel, "redis-cluster": redisCluster }
  const given = Object.entries(flags).flatMap(([flag, value]) => (value === undefined ? [] : [`--${flag}`]))
  if (given.length > 1) {
    return yield* fail(`${given.join(" and ")} each say where to keep events. Give one, as a flag or as its variable.`)
  }
  if (redisSentinel !== undefined) {
    if (!name) return yield* fail('--redis-sentinel needs --redis-primary, the name after "sentinel monitor".')
    const primary = (username ?? password) === undefined ? undefined : { username, password }
    return onRedis(({ layerSentinel }) => layerSentinel({ urls: urlsOf(redisSentinel), name, primary }))
  }
  if ((name ?? username ?? password) !== undefined) {
    return yield* fail("--redis-primary, and its user and password, need --redis-sentinel.")
  }
  if (redisCluster !== undefined) return onRedis(({ layerCluster }) => layerCluster({ urls: urlsOf(redisCluster) }))
  if (redis !== undefined) return onRedis(({ layer }) => layer({ url: redis }))
  if (postgres !== undefined) return Hub.layerPostgres({ url: postgres })
  if (sqlite === "") return yield* fail("--sqlite is empty. Name a file, such as weft.sqlite.")
  return sqlite === undefined ? Hub.layerMemory : Hub.layerSqlite({ path: sqlite })
})
