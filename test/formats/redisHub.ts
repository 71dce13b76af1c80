// A hub on a test's Redis, reached directly or through a Sentinel. Only the second kind stores `term` and `since`.
import { RedisHub } from "weft/redis"
import { Redis, type Skip } from "../support/redis.ts"

const NAME = "formats"

/** Starts a Sentinel that watches `primary`. The caller removes it. */
export const makeSentinel = async (context: Skip, primary: Redis): Promise<Redis> => {
  const sentinel = await Redis.make(context, ["--sentinel"])
  await sentinel.command("SENTINEL", "MONITOR", NAME, "127.0.0.1", `${primary.port}`, "2")
  await sentinel.command("SENTINEL", "SET", NAME, "auth-pass", primary.password, "down-after-milliseconds", "600000")
  return sentinel
}

export const hubOn = (redis: Redis, sentinel: Redis | undefined, options: Omit<RedisHub.Options, "url">) =>
  sentinel === undefined
    ? RedisHub.layer({ url: redis.url(), ...options })
    : RedisHub.layerSentinel({ urls: [sentinel.url()], name: NAME, ...options })
