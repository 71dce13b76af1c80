// Two nodes in one process: one publishes to many keys as fast as Redis answers, and the other subscribes to them all.
// It prints the rate, and what each Redis server did meanwhile.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { randomUUID } from "node:crypto"
import { createClient } from "redis"
import { Topic } from "weft"
import { Hub } from "weft/hub"
import { RedisHub } from "weft/redis"
import { warmUp } from "../Benchmark.ts"

const [keyCount, seconds, ...urls] = process.argv.slice(2)
const Lines = Topic.make("lines", { event: Schema.Struct({ number: Schema.Int, text: Schema.String }) })
const TEXT = "x".repeat(64)
const logs = Array.from({ length: Number(keyCount) }, (_, n) => ({ key: `room-${n}`, sent: 0, received: -1 }))

const prefix = randomUUID().slice(0, 8)
const makeNode = Effect.suspend(() => {
  const layer = urls.length > 1 ? RedisHub.layerCluster({ urls, prefix }) : RedisHub.layer({ url: urls[0], prefix })
  return Effect.map(Layer.build(layer), Context.get(Hub.Hub))
})

const servers = await Promise.all(urls.map((url) => createClient({ url, RESP: 2 }).connect()))
const counters = Effect.promise(() =>
  Promise.all(
    servers.map(async (server) => {
      const info = await server.info()
      const field = (name: string): number => Number(new RegExp(`^${name}:(\\S+)`, "m").exec(info)![1])
      return {
        commands: field("total_commands_processed"),
        micros: (field("used_cpu_sys") + field("used_cpu_user")) * 1e6
      }
    })
  )
)

const caughtUp = Effect.timeout(
  Effect.repeat(Effect.sleep(1), { until: () => logs.every(({ sent, received }) => sent === received) }),
  "10 seconds"
)

const measure = Effect.gen(function* () {
  const [publisher, subscriber] = [yield* makeNode, yield* makeNode]
  for (const log of logs) {
    yield* Stream.runForEach(subscriber.subscribe(Lines, log.key), (item) =>
      // After a wrong item the subscriber stops, and so never catches up.
      item._tag === "Subscribed" || (item._tag === "Event" && item.value.number === log.received + 1)
        ? Effect.sync(() => log.received++)
        : Effect.logError(`A wrong item on ${log.key}`, item).pipe(Effect.andThen(Effect.interrupt))
    ).pipe(Effect.forkScoped)
  }
  yield* caughtUp

  // Each round publishes once to every key, so that a slow shard cannot end up with fewer.
  const run = Effect.fnUntraced(function* (millis: number) {
    const [start, first] = [performance.now(), logs[0].sent]
    const publish = (log: (typeof logs)[number]) =>
      publisher.publish(Lines, log.key, { number: ++log.sent, text: TEXT })
    do yield* Effect.forEach(logs, publish, { concurrency: "unbounded", discard: true })
    while (performance.now() - start < millis)
    yield* caughtUp
    const publishes = (logs[0].sent - first) * logs.length
    return { publishes, perSecond: (1000 * publishes) / (performance.now() - start) }
  })
  yield* run(1000 * warmUp(Number(seconds)))
  const before = yield* counters
  const { publishes, perSecond } = yield* run(1000 * Number(seconds))
  const figures: Record<string, number> = { perSecond }
  for (const [index, { commands, micros }] of (yield* counters).entries()) {
    figures[`commands ${index}`] = (commands - before[index].commands) / publishes
    figures[`micros ${index}`] = (micros - before[index].micros) / publishes
  }
  return figures
})

console.log(JSON.stringify(await Effect.runPromise(Effect.scoped(measure))))
for (const server of servers) server.destroy()
