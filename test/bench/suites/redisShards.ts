// How the work of publishes falls on the shards of a Redis Cluster, beside a single Redis. Nothing is pinned.
import { type Benchmark, figure, percent, takeTurns } from "../Benchmark.ts"
import { runProgram } from "../processes.ts"

const KEYS = 600

const skip = (message: unknown): never => {
  throw new Error(String(message))
}

export const redisShards: Benchmark = {
  name: "redis-shards",
  group: "parts",
  about: "Each shard's share of the work on a Redis Cluster",
  sockets: 30,
  runOnRedis: async ({ seconds, rounds, say }, url) => {
    const { RedisCluster } = await import("../../support/redisSets.ts")
    const cluster = await RedisCluster.make({ skip }, { replicas: false })
    try {
      const [single, sharded] = await takeTurns(rounds, [[url], cluster.urls], async (urls, round) => {
        const result = await runProgram<string>("redisShards.ts", KEYS, 2 * seconds, ...urls)
        say(`round ${round}, on ${urls.length} of Redis: ${figure(result.perSecond)} publishes a second`)
        return result
      })
      const owners = []
      for (let n = 0; n < KEYS; n++) owners.push(await cluster.shardOf(`{lines.room-${n}}`))
      const shards = []
      for (const [index, shard] of cluster.shards.entries()) {
        const keys = owners.filter((owner) => owner === shard).length / KEYS
        shards.push({ keys, commands: sharded[`commands ${index}`], micros: sharded[`micros ${index}`] })
      }
      const commands = shards.reduce((sum, shard) => sum + shard.commands, 0)
      const micros = shards.reduce((sum, shard) => sum + shard.micros, 0)
      return [
        {
          id: "redis-shards",
          head: ["Shard", "Share of keys", "Share of commands", "Share of CPU"],
          rows: shards.map((shard, index) => [
            `${index + 1}`,
            ...[shard.keys, shard.commands / commands, shard.micros / micros].map(percent)
          ])
        },
        {
          id: "redis-shards-rate",
          head: ["Redis", "Publishes a second", "Commands a publish", "Redis µs a publish", "On the busiest server"],
          rows: [
            [
              "One server",
              ...[single.perSecond, single["commands 0"], single["micros 0"], single["micros 0"]].map(figure)
            ],
            [
              "Three shards",
              ...[sharded.perSecond, commands, micros, Math.max(...shards.map((shard) => shard.micros))].map(figure)
            ]
          ]
        }
      ]
    } finally {
      await cluster.remove()
    }
  }
}
