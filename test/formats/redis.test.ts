// A node of today's code goes on from what an earlier release left in Redis.
import { Effect, Layer, ManagedRuntime, Stream } from "effect"
import { copyFileSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { createClient } from "redis"
import { afterAll, describe, expect, it, onTestFinished, type TestContext } from "vitest"
import { Actors, ActorStore } from "weft/actors"
import { PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { RedisHub } from "weft/redis"
import { Server } from "weft/server"
import { type Redis, sharedRedis } from "../support/redis.ts"
import { scratchFolder } from "../support/scratch.ts"
import { Account, account } from "./account.ts"
import * as Program from "./program.ts"
import { loadRedis } from "./redisDump.ts"
import { hubOn, makeSentinel } from "./redisHub.ts"

const { Annals, Archive, Diary, MINUTE, Notes, ODD_KEY, ODD_TEXT, Room, WRITTEN } = Program
const KEY = `${ODD_KEY}\ud800`
const SOON = { timeout: 30_000, interval: 10 }
const folder = scratchFolder("formats")
const getRedis = sharedRedis()
let sentinel: Promise<Redis> | undefined
afterAll(async () => (await sentinel)?.remove())

// Nodes of both layers can share a hub, so each must read what the other stored.
const cases = [...Program.fixturesOf("redis"), ...Program.fixturesOf("redis-sentinel")].flatMap((name) =>
  ["layer", "layerSentinel"].map((layer) => [name, layer])
)

describe.for(cases)("%s with %s", ([name, layer]) => {
  const dump = readFileSync(join(Program.fixtures, name), "utf8")
  const epoch = /\{notes\.Zo.*:head".*"epoch","([^"]+)"/.exec(dump)![1]

  const open = async (context: TestContext, { later = 5 * MINUTE, runId = undefined as string | undefined } = {}) => {
    const redis = await getRedis(context)
    await loadRedis(redis, dump, runId)
    const through = layer === "layerSentinel" ? await (sentinel ??= makeSentinel(context, redis)) : undefined
    const hub = hubOn(redis, through, { checkInterval: 100, timeout: "1 minute" })
    const path = join(folder, `${context.task.id}.db`)
    copyFileSync(join(Program.fixtures, "sqlite-1.db"), path)
    const runtime = ManagedRuntime.make(Layer.provideMerge(hub, Program.clockAt(WRITTEN + later)))
    onTestFinished(() => runtime.dispose())
    const actors = Layer.merge(Program.diaries(Diary), Program.diaries(Archive)).pipe(
      Layer.provide(ActorStore.layerSqlite({ path, synchronous: "normal", timeout: "1 minute" }))
    )
    // The hub starts at its first use.
    const run = runtime.runPromise
    const serve = async () => {
      const services = Layer.provide(Server.layer({ port: 0, routes: [account] }), actors)
      const { url } = await run(Effect.provide(Server.Server, await run(Layer.buildWithScope(services, runtime.scope))))
      return (token: string) => {
        const client = PromiseClient.make(Account, { url: `${url}/account`, token })
        onTestFinished(client.close)
        return client
      }
    }
    const resume = (count: number) =>
      run(Stream.runCollect(Stream.take(Hub.subscribe(Notes, KEY, { after: { epoch, offset: 1 } }), count)))
    return { redis, run, actors, serve, resume }
  }

  it("resumes a subscriber, and goes on from the stored position", async (context) => {
    const { run, resume } = await open(context)
    expect(await run(Hub.publish(Notes, KEY, { text: "one" }, { id: "{one}" }))).toEqual({ epoch, offset: 1 })
    expect(await run(Hub.publish(Notes, KEY, { text: "odd" }, { id: `{${ODD_TEXT}}` }))).toEqual({ epoch, offset: 4 })
    expect((await run(Hub.history(Notes, KEY))).events).toHaveLength(3)
    expect(await resume(4)).toMatchObject([
      { _tag: "Subscribed", resumed: true, epoch, offset: 1 },
      ...["two", "three", ODD_TEXT].map((text, n) => ({ _tag: "Event", offset: n + 2, value: { text } }))
    ])
    expect(await run(Hub.publish(Notes, KEY, { text: "five" }))).toEqual({ epoch, offset: 5 })
  })

  it("lets events and publish ids expire when they were meant to", async (context) => {
    const { run } = await open(context, { later: 61 * MINUTE })
    expect(await run(Hub.history(Notes, KEY))).toMatchObject({ epoch, events: [] })
    expect(await run(Hub.history(Annals, ODD_KEY))).toMatchObject({ events: [{ value: { text: ODD_TEXT } }] })
    expect(await run(Hub.publish(Notes, KEY, { text: "one" }, { id: "{one}" }))).toEqual({ epoch, offset: 5 })
  })

  // The other tests stand for an upgrade of weft while Redis stays up.
  it("tells a subscriber that it cannot resume, if Redis has restarted since", async (context) => {
    const [subscribed] = await (await open(context, { runId: "0".repeat(40) })).resume(1)
    expect(subscribed).toMatchObject({ _tag: "Subscribed", resumed: false, offset: 0 })
    expect(subscribed).not.toMatchObject({ epoch })
  })

  if (name.startsWith("redis-sentinel") && layer === "layerSentinel") {
    it("tells a subscriber that it cannot resume, if the stored term is not the server's", async (context) => {
      const { redis, resume } = await open(context)
      const [, head] = JSON.parse(/^\["HSET".*\{notes\.Zo.*:head".*"term".*"since".*/m.exec(dump)![0])
      await redis.command("HSET", head, "term", "0123456789abcdef:100")
      expect(await resume(1)).toMatchObject([{ _tag: "Subscribed", resumed: false, offset: 0 }])
    })
  }

  it("does not publish again what it had taken from an outbox", async (context) => {
    const { run, actors } = await open(context)
    const texts = () => run(Program.textsOf(Annals, ODD_KEY))
    const delivered = Effect.promise(() => expect.poll(texts, SOON).toContain("new"))
    await run(Effect.provide(Effect.andThen(Actors.ask(Diary, "sender").Send({ text: "new" }), delivered), actors))
    expect(await texts()).toEqual([ODD_TEXT, "new"])
  })

  it("lists another node's member until that node's lease lapses", async (context) => {
    const { redis, run } = await open(context)
    const [, id] = /:members","\\"([^\\]+)/.exec(dump)!
    expect((await run(Hub.members(Room, ODD_KEY))).members).toEqual([{ id, value: { name: ODD_TEXT } }])
    const [, leases, , node] = JSON.parse(/^\["ZADD".*/m.exec(dump)![0])
    await redis.command("ZADD", leases, "1", node)
    expect((await run(Hub.members(Room, ODD_KEY))).members).toEqual([])
  })

  it("obeys the revokes and the disconnect that were stored while it was cut off", async (context) => {
    const { redis, serve } = await open(context)
    // A node skips the orders from before its start, so they are hidden until it has connections.
    const [, head] = /"([^"]+\{rpc\.orders\}:head)"/.exec(dump)!
    await redis.command("HSET", head, "offset", "0")
    await redis.command("RENAME", head.replace(/head$/, "events"), "hidden")
    const connect = await serve()
    const ended: Record<string, unknown> = {}
    for (const place of ["ann shut", "ann open", "bob open", "cat open"]) {
      const [user, key] = place.split(" ")
      const items = connect(user).subscribe(Room, key)[Symbol.asyncIterator]()
      await items.next()
      const drain = async () => {
        while (!(await items.next()).done);
      }
      drain().catch((error: unknown) => (ended[place] = String(error)))
    }
    const reveal = "redis.call('RENAME', 'hidden', KEYS[1]) redis.call('HSET', KEYS[2], 'offset', 3)"
    await redis.command("EVAL", reveal, "2", head.replace(/head$/, "events"), head)
    await expect
      .poll(() => ended, SOON)
      .toEqual({
        "ann shut": expect.stringContaining("Fermée."),
        "bob open": expect.stringContaining("Not you."),
        "cat open": expect.stringContaining("Goodbye.")
      })
  })
})

it("announces in the words that nodes of format 1 listen for", async (context) => {
  const redis = await getRedis(context)
  const heard: Array<string> = []
  const listener = await createClient({ url: redis.url(), RESP: 2 }).connect()
  onTestFinished(() => listener.destroy())
  // The first eight bytes of a control message name its sender.
  await listener.pSubscribe(
    "told:*",
    (bytes, channel) => heard.push(`${String(channel)} ${String(bytes.subarray(channel.includes("control") ? 8 : 0))}`),
    true
  )
  const program = Effect.gen(function* () {
    const { epoch } = yield* Hub.publish(Notes, "{a}", { text: "é" })
    yield* Hub.broadcast("all", "text")
    yield* Hub.broadcast("all", Buffer.from("bytes"))
    const { url } = yield* Server.make({ port: 0, routes: [account] })
    const client = PromiseClient.make(Account, { url: `${url}/account`, token: "ann" })
    onTestFinished(client.close)
    const items = client.subscribe(Room, "a", { presence: { name: "Ann" } })[Symbol.asyncIterator]()
    yield* Effect.promise(() => items.next())
    yield* Effect.promise(() => expect.poll(() => heard, SOON).toHaveLength(4))
    expect(heard).toEqual([
      `told:1:0:events:{notes.%007ba%007d} ${epoch} 1 {"text":"é"}`,
      "told:1:0:control:group.all ttext",
      "told:1:0:control:group.all bbytes",
      expect.stringMatching(`^told:1:0:members:{room.a} \\S+ 1 "${client.connectionId}"\n{"name":"Ann"}$`)
    ])
  })
  const hub = RedisHub.layer({ url: redis.url(), prefix: "told", timeout: "1 minute" })
  const services = Layer.provideMerge(Program.diaries(Diary), [hub, ActorStore.layerMemory])
  await Effect.runPromise(Effect.provide(Effect.scoped(program), services))
})
