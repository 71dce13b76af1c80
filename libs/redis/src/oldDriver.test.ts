import { Effect, Layer } from "effect"
import { expect, it, vi } from "vitest"
import { RedisHub } from "weft/redis"

// Version 5.0 of the driver, the last that is too old, can already make every kind of client.
vi.mock("redis", () => ({ createClient: vi.fn(), createCluster: vi.fn(), createSentinel: vi.fn() }))

const url = "redis://127.0.0.1:1"

it.for([
  ["layer", RedisHub.layer({ url })],
  ["layerSentinel", RedisHub.layerSentinel({ urls: [url], name: "hub" })],
  ["layerCluster", RedisHub.layerCluster({ urls: [url] })]
] as const)("%s refuses a driver that is too old, and says what to install", async ([, layer]) => {
  const { message } = await Effect.runPromise(Effect.flip(Effect.scoped(Layer.build(layer))))
  expect(message).toMatch(/its driver is too old.*npm install redis@6$/)
})
