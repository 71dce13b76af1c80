// `weft serve` as real processes, on each back end that it can be given.
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { expect, onTestFinished, test } from "vitest"
import { freePort, sharedPostgres } from "../../../../test/support/postgres.ts"
import { NodeProcess } from "../../../../test/support/process.ts"
import { RedisCluster, SentinelSet } from "../../../../test/support/redisSets.ts"
import { runWeft, startWeft, weftPath } from "../../../../test/support/weftCommand.ts"

type Env = Record<string, string>

const getPostgres = sharedPostgres()

const serve = async (env: Env) => {
  const weft = new NodeProcess([weftPath, "serve", "--port", "0"], env)
  onTestFinished(() => weft.stop().then(() => {}))
  const [, host] = await weft.printed(/Listening on ws:\/\/(\S+)\n/)
  const publish = async (value: string) => {
    const request = { method: "POST", headers: { "content-type": "application/json" } }
    const response = await fetch(`http://${host}/publish`, { ...request, body: JSON.stringify({ key: "news", value }) })
    return response.json()
  }
  return { weft, host, publish }
}

/** Subscribes on a node, runs `publish`, and returns what the subscriber printed. */
const hear = async (host: string, publish: () => Promise<unknown>) => {
  const subscriber = startWeft(["subscribe", host, "events", "news", "--count", "1"])
  await Effect.runPromise(subscriber.printed("Subscribed after"))
  await publish()
  return (await Effect.runPromise(subscriber.ended)).stdout
}

const expectSharing = async (env: Env) => {
  const [a, b] = await Promise.all([serve(env), serve(env)])
  expect(await hear(b.host, () => a.publish("hi"))).toBe('"hi"\n')
  for (const { weft } of [a, b]) {
    expect(await weft.stop("SIGTERM")).toBe(0)
    expect(weft.output).not.toContain("kept-out-of-logs")
  }
}

const expectLastingHistory = async (env: Env) => {
  const first = await serve(env)
  const position = (await first.publish("before")) as { epoch: string; offset: number }
  await first.weft.stop("SIGKILL")
  const { host, publish } = await serve(env)
  expect(await publish("after")).toEqual({ ...position, offset: position.offset + 1 })
  const { stdout } = await Effect.runPromise(runWeft(["history", host, "events", "news", "--last", "2"]))
  expect(stdout).toBe('"before"\n"after"\n')
}

test("on SQLite, history outlasts a crash", async () => {
  const folder = mkdtempSync(join(tmpdir(), "weft-serve-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  await expectLastingHistory({ WEFT_SQLITE: join(folder, "weft.sqlite") })
})

test("on PostgreSQL, nodes share events, and history outlasts a crash", async (context) => {
  const env = { WEFT_POSTGRES: (await getPostgres(context)).url() }
  await expectSharing(env)
  await expectLastingHistory(env)
})

test("on PostgreSQL, a subscriber gets what SQL publishes", async (context) => {
  const postgres = await getPostgres(context)
  const url = await postgres.database()
  const { host } = await serve({ WEFT_POSTGRES: url })
  const publish = () => postgres.psql(url, `SELECT weft_publish('events', 'news', '{"text":"hi"}')`)
  expect(await hear(host, publish)).toBe('{"text":"hi"}\n')
})

test("with Sentinel, nodes share events, and the primary may have a user of its own", async (context) => {
  const set = await SentinelSet.make(context)
  onTestFinished(() => set.remove())
  const env = { WEFT_REDIS_SENTINEL: set.urls.join(","), WEFT_REDIS_PRIMARY: set.name }
  await expectSharing(env)
  await set.primary.command("ACL", "SETUSER", "app", "on", ">other", "~*", "&*", "+@all")
  await serve({ ...env, WEFT_REDIS_PRIMARY_USER: "app", WEFT_REDIS_PRIMARY_PASSWORD: "other" })
  expect(await set.primary.command("CLIENT", "LIST")).toContain("user=app")
})

test("on a Redis Cluster, nodes share events", async (context) => {
  const cluster = await RedisCluster.make(context, { replicas: false })
  onTestFinished(() => cluster.remove())
  await expectSharing({ WEFT_REDIS_CLUSTER: cluster.urls.join(", ") })
})

test.for([
  ["--postgres", "postgres"],
  ["--redis-cluster", "redis"],
  ["--redis-sentinel", "redis", "--redis-primary", "hub"]
])("says in one line, with no password, that it cannot reach its %s", async ([flag, scheme, ...more]) => {
  const host = `127.0.0.1:${await freePort()}`
  const args = ["serve", "--port", "0", flag, `${scheme}://weft:s3cret@${host}`, ...more]
  const { code, stderr } = await Effect.runPromise(runWeft(args))
  expect([code, stderr]).toEqual([1, expect.stringMatching(new RegExp(`^weft: .*${host}.*\n$`))])
  expect(stderr).not.toContain("s3cret")
})
