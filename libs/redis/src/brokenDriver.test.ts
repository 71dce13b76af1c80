import { Effect, Layer } from "effect"
import { expect, it, vi } from "vitest"
import { RedisHub } from "weft/redis"

vi.mock(import("redis"), () => Promise.reject(new Error("It cannot be loaded.")))

it("a driver that is installed and fails to load is not reported as missing", async () => {
  const start = Effect.scoped(Layer.build(RedisHub.layer({ url: "redis://127.0.0.1:1" })))
  expect((await Effect.runPromise(Effect.flip(start))).message).toMatch(/its driver did not load: .+ external$/)
})
