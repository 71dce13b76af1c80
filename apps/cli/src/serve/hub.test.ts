import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { expect, test } from "vitest"
import type { ServeInput } from "./flags.ts"
import { chooseHub } from "./hub.ts"

const url = Redacted.make("redis://:s3cret@127.0.0.1:1")

test.for<[Partial<ServeInput>, string]>([
  [{ sqlite: "a.db", redis: url }, "--sqlite and --redis each say where to keep events"],
  [{ postgres: url, redisCluster: url }, "--postgres and --redis-cluster each"],
  [{ redisSentinel: url }, "--redis-sentinel needs --redis-primary"],
  [{ redis: url, redisPrimary: "hub" }, "need --redis-sentinel"],
  [{ redisPrimaryPassword: url }, "need --redis-sentinel"],
  [{ sqlite: "" }, "--sqlite is empty"]
])("refuses flags that do not name one back end: %$", async ([input, cause]) => {
  const { message } = await Effect.runPromise(Effect.flip(chooseHub(input as ServeInput)))
  expect(message).toContain(cause)
})
