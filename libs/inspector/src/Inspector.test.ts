// What the inspector reports, and what it costs the server.
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import { describe, expect, it, type TestContext } from "vitest"
import { Actor, Call } from "weft"
import { Actors, ActorStore, DeadLetters } from "weft/actors"
import { PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { Inspector } from "weft/inspector"
import { FramedServer, Route, Server } from "weft/server"
import { counts } from "#hub"
import { NodeKey } from "../../hub/src/internal/HubNode.ts"
import { acceptors } from "../../server/src/internal/accept/inspection.ts"
import { Export, Notes, Order, startShop, TOKEN } from "../../../test/support/inspected.ts"
import { connectTcp } from "../../../test/support/server.ts"

type Shop = Awaited<ReturnType<typeof startShop>>

const publish = ({ server }: Shop, key: string, values: ReadonlyArray<string>) =>
  server.run(Effect.forEach(values, (value) => Hub.publish(Notes, key, value)))

/** A shop, and an inspector that has begun to sample it. */
const inspected = async (context: TestContext, options?: Parameters<typeof startShop>[1]) => {
  const shop = await startShop(context, options)
  const client = shop.inspector()
  await client.calls.Overview({})
  return { shop, client, calls: client.calls }
}

describe("the inspector", () => {
  it.for([true, false])(
    "counts requests from its opening on, and not its own (operations: %s)",
    async (operations, context) => {
      const shop = await startShop(context, { operations })
      const ada = shop.customer("ada")
      await ada.calls.Ping()
      const { calls } = shop.inspector()
      await calls.Overview({})
      await Promise.allSettled([ada.calls.Ping(), ada.calls.Ping(), ada.calls.Buy(), ada.calls.Crash()])

      const methods = async () => (await calls.Overview({})).methods.toSorted((a, b) => a.name.localeCompare(b.name))
      await expect.poll(methods, { interval: 200 }).toMatchObject([
        { name: "Buy", requests: 1, declared: 1, failed: 0 },
        { name: "Crash", requests: 1, declared: 0, failed: 1 },
        { name: "Ping", requests: 2, declared: 0, failed: 0, meanMillis: expect.any(Number) }
      ])
      const { node, samples } = await calls.Overview({})
      expect(node).toMatchObject({ name: "shop-1", pid: process.pid, allowsChanges: false })
      expect(samples.at(-1)!.connections).toBe(1)
      for (const field of ["messagesIn", "messagesOut", "bytesIn", "bytesOut", "failed", "declared"] as const) {
        expect(
          samples.some((sample) => sample[field] > 0),
          field
        ).toBe(true)
      }
      const after = samples.at(-1)!.at
      expect((await calls.Overview({ after })).samples.filter(({ at }) => at <= after)).toEqual([])
    }
  )

  it("counts nothing before a sign-in, and nothing after the last inspector has left", async (context) => {
    const shop = await startShop(context)
    const hub = await shop.server.run(Hub.Hub)
    const { router } = acceptors.get(await shop.server.run(Server.Server))!
    const isCounting = () => [router.endpoints[0].settings.meter, hub[NodeKey].fanouts.observers].map(Boolean)
    await (await fetch(shop.url)).text()
    await expect(shop.connect(Inspector.contract, "/inspect", "wrong").calls.Overview({})).rejects.toThrow()
    expect(isCounting()).toEqual([false, false])

    const [first, second] = [shop.inspector(), shop.inspector()]
    await second.calls.Overview({})
    await first.calls.Tail({ topic: "notes", key: "a" })[Symbol.asyncIterator]().next()
    const meter = router.endpoints[0].settings.meter!
    first.close()
    await expect.poll(() => counts(hub).subscribers).toBe(0)
    expect(isCounting()).toEqual([true, true])
    second.close()
    await expect.poll(isCounting).toEqual([false, false])
    await shop.customer("ada").calls.Ping()
    expect([meter.messagesIn, meter.methods.size]).toEqual([0, 0])
  })

  it("groups connections by user and by route, on every transport", async (context) => {
    const { shop, calls } = await inspected(context)
    await Promise.all(["ada", "bob", "bob"].map((user) => shop.customer(user).calls.Ping()))
    const withFramed = Effect.gen(function* () {
      yield* connectTcp((yield* FramedServer.make({ port: 0, route: shop.route })).port)
      const anonymous = async () => (await calls.Connections({ user: null })).connections
      yield* Effect.promise(() => expect.poll(anonymous, { interval: 100 }).toMatchObject([{ transport: "framed" }]))
    })
    await shop.server.run(Effect.scoped(withFramed))

    await expect
      .poll(() => calls.Users({}), { interval: 100 })
      .toMatchObject({
        routes: [{ route: "/shop", connections: 3 }],
        users: [
          { user: "bob", connections: 2 },
          { user: "ada", connections: 1 }
        ]
      })
    expect(await calls.Users({ search: "AD" })).toMatchObject({ matches: 1, users: [{ user: "ada" }] })
    const { connections } = await calls.Connections({ user: "ada" })
    expect(connections).toMatchObject([{ route: "/shop", transport: "websocket", address: "127.0.0.1" }])
  })

  it("lists the busiest keys first, with or without subscribers", async (context) => {
    const { shop, calls } = await inspected(context)
    await shop.customer("ada").subscribe(Notes, "idle")[Symbol.asyncIterator]().next()
    await calls.Tail({ topic: "notes", key: "busy" })[Symbol.asyncIterator]().next()
    const listed = async () => {
      await publish(shop, "busy", Array(50).fill("x"))
      await publish(shop, "calm", ["x"])
      return (await calls.Topics({})).keys.map(({ key, subscribers, eventsPerSecond }) => [
        key,
        subscribers,
        eventsPerSecond > 0
      ])
    }
    await expect.poll(listed, { interval: 200 }).toEqual([
      ["busy", 0, true],
      ["calm", 0, true],
      ["idle", 1, false]
    ])
    expect(await calls.Topics({ search: "notes.id" })).toMatchObject({ topics: ["notes"], keys: [{ key: "idle" }] })
  })

  it("tails a flood of large events in small batches, and accounts for the rest", async (context) => {
    const { shop, calls } = await inspected(context)
    await publish(shop, "a", ["earlier"])
    let [seen, last] = [0, 0]
    for await (const { events, skipped } of calls.Tail({ topic: "notes", key: "a" })) {
      if (seen === 0) {
        expect(events).toEqual([{ offset: 1, json: '"earlier"' }])
        await publish(shop, "a", Array(500).fill("x".repeat(10_000)))
      }
      expect(events.length).toBeLessThanOrEqual(10)
      expect(events.every(({ json }) => json.length <= 2000)).toBe(true)
      seen += events.length + skipped
      last = events.at(-1)!.offset
      if (last === 501) break
    }
    expect(seen).toBe(501)
    const unknown = calls.Tail({ topic: "nothing", key: "a" })[Symbol.asyncIterator]()
    await expect(unknown.next()).rejects.toThrow("This node has no topic named nothing.")
  })

  it("leaves nothing out of a calm key's tail, if history fills its first batch", async ({ onTestFinished }) => {
    const layer = Hub.layerSqlite({ path: ":memory:" })
    const server = await Server.start({ port: 0, routes: [Inspector.route("/i", { token: TOKEN })], layer })
    const client = PromiseClient.make(Inspector.contract, { url: `${server.url}/i`, token: TOKEN })
    onTestFinished(() => (client.close(), server.stop()))
    const publishOne = () => server.run(Hub.publish(Notes, "a", "x"))
    for (let count = 0; count < 10; count++) await publishOne()
    let live: Promise<unknown> | undefined
    for await (const { events, skipped } of client.calls.Tail({ topic: "notes", key: "a" })) {
      await (live ??= publishOne())
      expect(skipped).toBe(0)
      if (events.at(-1)?.offset === 11) break
    }
  })

  it("puts a stuck actor first, with its message, its caller and its mailbox", async (context) => {
    const { shop, calls } = await inspected(context)
    for (const key of ["a", "stuck", "z"]) await shop.server.run(Actors.ask(Order, key).Note({ text: key }))
    await shop.getStuck("ada", "stuck")
    await shop.server.run(Actors.tell(Order, "stuck").Note({ text: "waits" }))
    const turn = { message: "Charge", caller: { text: "user ada", user: "ada" }, step: "handler", isStuck: true }
    const stuck = { actor: "Order", key: "stuck", turn, mailboxMessages: 1 }

    await expect.poll(() => calls.Overview({}), { interval: 100 }).toMatchObject({ stuckCount: 1, stuck: [stuck] })
    expect((await calls.Actors({})).awake).toMatchObject([stuck, {}, {}])
    expect((await calls.Actors({ actor: "Order", prefix: "z" })).awake).toMatchObject([{ key: "z" }])
    expect(await calls.Actor({ actor: "Order", key: "stuck" })).toMatchObject({
      turn,
      alarms: [{ name: "remind", message: "Mail", json: '{"text":"stuck"}' }],
      state: { json: '{\n  "text": "stuck"\n}', isCut: false }
    })
    await expect(calls.Actor({ actor: "Nothing", key: "a" })).rejects.toMatchObject({ _tag: "InspectionFailed" })
  })

  it("finds a stuck actor behind many longer turns of a type that may be slow", async ({ onTestFinished }) => {
    const mayEnd = Latch.makeUnsafe()
    const [Patient, Hasty] = ["Patient", "Hasty"].map((name) => Actor.make(name, { Wait: Call.make() }))
    const waiting = { state: Schema.Null, initial: () => null, on: { Wait: () => mayEnd.await } }
    const layer = Layer.merge(
      Actors.layer(Patient, { ...waiting, turnTimeout: "1 hour", slowTurnAfter: "30 minutes" }),
      Actors.layer(Hasty, { ...waiting, turnTimeout: "1 hour", slowTurnAfter: 1 })
    ).pipe(Layer.provideMerge([Hub.layerMemory, ActorStore.layerMemory, Logger.layer([])]))
    const server = await Server.start({ port: 0, routes: [Inspector.route("/i", { token: TOKEN })], layer })
    const client = PromiseClient.make(Inspector.contract, { url: `${server.url}/i`, token: TOKEN })
    onTestFinished(() => (mayEnd.openUnsafe(), client.close(), server.stop()))
    for (let key = 0; key < 150; key++) await server.run(Actors.tell(Patient, `${key}`).Wait())
    await server.run(Actors.tell(Hasty, "h").Wait())

    const { calls } = client
    const stuck = { actor: "Hasty", key: "h" }
    await expect.poll(() => calls.Overview({}), { interval: 100 }).toMatchObject({ stuckCount: 1, stuck: [stuck] })
    expect((await calls.Actors({})).awake[0]).toMatchObject(stuck)
  })

  it("lists the longest key of an actor whole, so that it can be opened and paged past", async (context) => {
    const { shop, calls } = await inspected(context)
    const key = "k".repeat(1024)
    await shop.server.run(Actors.ask(Order, key).Note({ text: "kept" }))
    expect((await calls.Actors({})).awake).toMatchObject([{ key }])
    expect((await calls.StoredActors({ actor: "Order" })).keys).toEqual([key])
  })

  it("pages through stored actors, and cuts a huge state", async (context) => {
    const { shop, calls } = await inspected(context)
    const keys = Array.from({ length: 101 }, (_, index) => `k${1000 + index}`)
    await shop.server.run(Effect.forEach(keys, (key) => Actors.ask(Order, key).Note({ text: "" })))
    expect(await calls.StoredActors({ actor: "Order" })).toEqual({ keys: keys.slice(0, 100), hasMore: true })
    expect(await calls.StoredActors({ actor: "Order", after: keys[99] })).toEqual({ keys: [keys[100]], hasMore: false })
    expect(await calls.Actors({})).toMatchObject({ awake: { length: 100 }, hasMore: true })

    await shop.server.run(Actors.ask(Order, "huge").Note({ text: "x".repeat(900_000) }))
    const { state } = await calls.Actor({ actor: "Order", key: "huge" })
    expect([state!.json.length, state!.isCut]).toEqual([65_536, true])
  })

  it("lists running jobs with who started them", async (context) => {
    const { shop, calls } = await inspected(context)
    await shop.customer("ada").job(Export, "e1").start()
    await expect
      .poll(() => calls.Jobs({}), { interval: 100 })
      .toMatchObject({
        types: [{ name: "Export", running: 1 }],
        running: [{ job: "Export", key: "e1", user: "ada", attempt: 1 }]
      })
  })

  it("lists dead letters, and changes none unless that is allowed", async (context) => {
    const { shop, calls } = await inspected(context)
    const id = await shop.loseMail("a", "hello")
    shop.mail.isDown = false
    const letter = { id, actor: "Mailer", key: "a", message: "Send", json: '{"text":"hello"}', from: "Order.a" }
    await expect(calls.RetryDeadLetter({ id })).rejects.toThrow("allowChanges: true")
    await expect(calls.DropDeadLetter({ id })).rejects.toThrow("allowChanges: true")
    expect(await calls.DeadLetters({})).toMatchObject({ letters: [letter], hasMore: false })
    expect(shop.mail.sent).toEqual([])
  })

  it("with allowChanges, retries and drops them, and logs each attempt", async (context) => {
    const { shop, calls } = await inspected(context, { allowChanges: true })
    const [retried, dropped] = [await shop.loseMail("a", "first"), await shop.loseMail("b", "second")]
    await expect(calls.RetryDeadLetter({ id: retried })).rejects.toMatchObject({ _tag: "InspectionFailed" })
    shop.mail.isDown = false
    expect(await calls.RetryDeadLetter({ id: retried })).toBe("Retried.")
    expect(await calls.DropDeadLetter({ id: dropped })).toBe("Dropped.")
    await expect(calls.DropDeadLetter({ id: dropped })).rejects.toThrow("That letter is gone.")
    expect([shop.mail.sent, await shop.server.run(DeadLetters.list())]).toEqual([["first"], []])
    const logged = shop.logs.filter((line) => line.includes("The inspector")).map((line) => JSON.parse(line))
    expect(logged.map(({ annotations }) => annotations.letter)).toEqual([retried, retried, dropped, dropped])
  })

  it("serves a server that has no hub, actors or jobs", async ({ onTestFinished }) => {
    const echo = Route.raw("/", (connection) => Stream.runForEach(connection.messages, connection.send))
    const server = await Server.start({ port: 0, routes: [echo, Inspector.route("/i", { token: TOKEN })] })
    const client = PromiseClient.make(Inspector.contract, { url: `${server.url}/i`, token: TOKEN })
    onTestFinished(() => (client.close(), server.stop()))
    const { calls } = client
    expect((await calls.Overview({})).node.name).toMatch(new RegExp(`.:${server.port}$`))
    expect(
      await Promise.all([calls.Topics({}), calls.Actors({}), calls.Jobs({}), calls.DeadLetters({})])
    ).toMatchObject([{ keys: [] }, { awake: [] }, { running: [] }, { letters: [] }])
  })
})
