import { Cause, Context, Effect, Exit, Layer, Logger, Scope } from "effect"
import { once } from "node:events"
import { type AddressInfo, createServer, Server } from "node:net"
import { expect, it, onTestFinished, vi } from "vitest"
import { Actors } from "weft/actors"
import { ActorCluster } from "weft/cluster"
import { Hub } from "weft/hub"
import { hostOf } from "#actors"
import { Desk, deskLayer } from "../../../test/support/desk.ts"
import { Declined } from "../../../test/support/journal.ts"
import { SHUTDOWN } from "../../../test/support/logs.ts"
import { makeNotebooks, Notebook } from "../../../test/support/notebook.ts"
import { freePort, sharedPostgres } from "../../../test/support/postgres.ts"
import { shardsRest } from "../../../test/support/shards.ts"

const postgres = sharedPostgres()
const SOON = { timeout: 60_000, interval: 25 }
// Enough that every node gets several, whichever ports the ring is made of.
const keys = Array.from({ length: 64 }, (_, index) => `k${index}`)
const ask = (key: string) => Actors.ask(Notebook, key)

const start = async (name: string, url: string, logs: Array<string>, hold?: Effect.Effect<void>) => {
  const notebooks = makeNotebooks(name, {}, hold)
  const logger = Logger.make(
    ({ logLevel, message }) => SHUTDOWN.test(String(message)) || logs.push(`${logLevel} ${String(message)}`)
  )
  const port = await freePort()
  // A lease that lapsed on a busy machine would move actors, and log it.
  const cluster = ActorCluster.layer({ url, port, lease: "40 seconds", timeout: "1 minute", routeTimeout: "1 minute" })
  const layer = Layer.merge(notebooks.layer, deskLayer()).pipe(
    Layer.provide([Hub.layerMemory, cluster]),
    Layer.provide(Logger.layer([logger]))
  )
  const scope = Scope.makeUnsafe()
  const stop = () => Effect.runPromise(Scope.close(scope, Exit.void))
  onTestFinished(stop)
  const context = await Effect.runPromise(Layer.buildWithScope(layer, scope))
  const run = <A, E>(effect: Effect.Effect<A, E, Actors.Hosted<"Notebook"> | Actors.Hosted<"Desk">>) =>
    Effect.runPromiseWith(context)(effect)
  return { ...notebooks, name, port, stop, run, host: Context.get(context, hostOf("Notebook")) }
}

type Node = Awaited<ReturnType<typeof start>>
const keysOf = (node: Node) => keys.filter((key) => node.host.owns(key))
const settled = async (url: string, nodes: Array<Node>) => {
  const ports = nodes.map(({ port }) => port)
  await shardsRest(url, ports)
  // A node learns of its lock a moment after the database has it.
  await vi.waitFor(() => expect(nodes.flatMap(keysOf).toSorted()).toEqual(keys.toSorted()), SOON)
}

it("reaches any actor from any of three nodes, which listen on loopback", async (context) => {
  const url = await (await postgres(context)).database()
  const listen = vi.spyOn(Server.prototype, "listen")
  onTestFinished(() => listen.mockRestore())
  const logs: Array<string> = []
  const nodes = await Promise.all(["a", "b", "c"].map((name) => start(name, url, logs)))
  const addresses = (listen.mock.contexts as Array<Server>).map((server) => server.address() as AddressInfo | null)
  expect(addresses.flatMap((bound) => bound?.address ?? [])).toEqual(["127.0.0.1", "127.0.0.1", "127.0.0.1"])
  await settled(url, nodes)
  const [a, b, c] = nodes
  const [onA, onB, onC] = nodes.map((node) => keysOf(node)[0])

  for (const node of nodes)
    expect(await node.run(Effect.forEach([onA, onB, onC], (key) => ask(key).Where()))).toEqual(["a", "b", "c"])
  expect(await a.run(Effect.flip(ask(onB).Write({ text: "decline" })))).toEqual(new Declined({ text: "decline" }))
  const who = a.host.send(onB, { name: "Who", input: {}, caller: { id: "ann" } })
  expect(await a.run(who)).toEqual({ _tag: "Replied", json: '"ann"' })
  // Of the three nodes, two have to route this.
  const caller = { role: "editor", since: new Date(0), id: "ann" } as const
  for (const node of nodes)
    expect(await node.run(Actors.ask(Desk, "a").Who(undefined, { caller }))).toBe(JSON.stringify(caller))
  expect(await c.run(ask(onA).Visit({ keys: [onB, onC] }))).toEqual(["a", "b", "c"])
  const cycle = await c.run(Effect.flip(ask(onA).Visit({ keys: [onB, onC, onA] })))
  expect(cycle).toMatchObject({ _tag: "MessageRefused", reason: "cycle", message: expect.stringContaining(onC) })

  await a.run(Effect.forEach(keys, (text) => Actors.tell(Notebook, onB).Write({ text })))
  expect(await a.run(ask(onB).Read())).toEqual(keys)
  await b.run(ask(onA).Pass({ to: onC, text: "passed" }))
  await expect.poll(() => b.run(ask(onC).Read()), SOON).toEqual(["passed"])

  await Promise.all(nodes.map((node) => node.stop()))
  expect(logs).toEqual([])
})

it("hands actors to a node that joins, and takes over its duties when it leaves", async (context) => {
  const url = await (await postgres(context)).database()
  const logs: Array<string> = []
  let isHeld = true
  const hold = Effect.suspend(() => (isHeld ? Effect.never : Effect.void))
  const a = await start("a", url, logs)
  await a.run(Effect.forEach(keys, (key) => ask(key).Where(), { concurrency: "unbounded" }))
  const b = await start("b", url, logs, hold)
  await settled(url, [a, b])
  await vi.waitFor(() => expect([...a.awake].toSorted()).toEqual(keysOf(a).toSorted()), SOON)

  // Neither the tell's turn nor the alarm's can end on b, so both are still due when b leaves.
  const [sender, target, sleeper] = keysOf(b)
  await a.run(ask(sender).Pass({ to: target, text: "hold" }))
  await a.run(ask(sleeper).Later({ millis: 1000 }))
  await b.stop()
  isHeld = false
  await vi.waitFor(() => expect(a.written.toSorted()).toEqual([`${target} hold`, `${sleeper} rang`].toSorted()), SOON)
  await a.stop()
  // The held turns may become slow before the shutdown cuts them off.
  expect([b.written, logs.filter((line) => !/A turn (was cut off|is slow)|A slow turn/.test(line))]).toEqual([[], []])
})

const failureOf = async (options: ActorCluster.Options) => {
  const exit = await Effect.runPromiseExit(Effect.scoped(Layer.build(ActorCluster.layer(options))))
  return Exit.isFailure(exit) ? String(Cause.squash(exit.cause)) : "It started."
}

it("says in one line, without the password, why it cannot start", async (context) => {
  const server = await postgres(context)
  const url = await server.database()
  const port = await freePort()
  const taken = createServer().listen(port, "127.0.0.1")
  onTestFinished(() => void taken.close())
  await once(taken, "listening")
  expect(await failureOf({ url, port })).toBe(
    `JoinFailed: Cannot join the cluster on port ${port} of 127.0.0.1: listen EADDRINUSE: address already in use 127.0.0.1:${port}`
  )
  await once(taken.close(), "close")
  const away = await failureOf({ url: url.replace(`:${server.port}/`, `:${port}/`), port })
  expect(away).toMatch(new RegExp(`^StoreError: Cannot use PostgreSQL at 127.0.0.1:${port}\\..*$`))
  expect(away).not.toContain(server.password)
  expect(await failureOf({ url, port: 0 })).toContain("port is 0")
  expect(await failureOf({ url, port, lease: 5 })).toContain("lease is 5 ms")
})
