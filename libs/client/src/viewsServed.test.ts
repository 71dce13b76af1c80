// The client's stores against the real server, over WebSocket and over HTTP.
import { expect, it } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Actors, ActorStore } from "weft/actors"
import { PromiseClient, type ViewState } from "weft/client"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { withLogs } from "../../../test/support/logs.ts"
import { startServer } from "../../../test/support/server.ts"
import { book, makeShelves, Shelf, Shelves } from "../../../test/support/shelf.ts"
import { type NamedTransport, transports } from "../../../test/support/transports.ts"

type Books = ReadonlyArray<ReturnType<typeof book>>

const setUp = Effect.fnUntraced(function* (transport: NamedTransport) {
  const route = Route.contract("/", Shelves, { http: true, actors: { Shelf: "public" } })
  const url = `ws://127.0.0.1:${(yield* startServer({ routes: [route] })).port}/`
  const make = Effect.sync(() => PromiseClient.make(Shelves, { url, transport: transport.make(), maxDelay: 10 }))
  const connect = Effect.acquireRelease(make, (client) => Effect.sync(client.close))
  const run = Effect.runPromiseWith(yield* Effect.context<Layer.Success<ReturnType<typeof services>>>())
  return { client: yield* connect, other: yield* connect, run }
})

const services = () => Layer.provideMerge(makeShelves().layer, [Hub.layerMemory, ActorStore.layerMemory])

const test = (name: string, body: (made: Effect.Success<ReturnType<typeof setUp>>) => Promise<void>) =>
  it.live.each(transports)(`${name}, over $name`, (transport) =>
    withLogs(() =>
      Effect.flatMap(setUp(transport), (made) => Effect.promise(() => body(made))).pipe(
        Effect.scoped,
        Effect.provide(services())
      )
    )
  )

const until = async <A>(store: PromiseClient.ViewStore<A>, tag: ViewState<A>["_tag"]) => {
  for await (const state of store) if (state._tag === tag) return state
  throw new Error(`The store ended before it was ${tag}.`)
}

test("shows a message in every store by the time that its promise resolves", async ({ client }) => {
  const books = client.watch(Shelf, "a", "books")
  const count = client.watch(Shelf, "a", "count")
  await Promise.all([until(books, "Live"), until(count, "Live")])
  await client.actor(Shelf, "a").Add(book(1))
  const [first] = books.get().value!
  await client.actor(Shelf, "a").Add(book(2))
  expect([books.get().value, count.get().value]).toEqual([[book(1), book(2)], 2])
  expect(books.get().value![0]).toBe(first)
  await client.actor(Shelf, "a").Clear()
  expect([books.get().value, count.get().value]).toEqual([[], 0])
})

test("shows each message exactly once while another client writes and connections are replaced", async (made) => {
  const { client, other } = made
  const books = client.watch(Shelf, "a", "books", { predict: { Add: (books, added) => [...books, added] } })
  await until(books, "Live")
  const sent: Array<Books[number]> = []
  const wrong: Array<unknown> = []
  books.subscribe(({ value }) => {
    const own = value!.filter(({ owner }) => owner === "ada")
    if (JSON.stringify(own) !== JSON.stringify(sent)) wrong.push({ own, sent: sent.length })
  })
  for (let round = 0; round < 12; round++) {
    const replies = [0, 1, 2].flatMap((index) => {
      sent.push(book(`${round}.${index}`))
      return [client.actor(Shelf, "a").Add(sent.at(-1)!), other.actor(Shelf, "a").Add(book(sent.length, "bob"))]
    })
    if (round % 3 === 1) await replies[0]
    if (round % 3 > 0) client.reconnect()
    await Promise.all(replies)
  }
  await client.actor(Shelf, "a").Dust()
  await until(books, "Live")
  expect([wrong, books.get().value!.length]).toEqual([[], 72])
  books.close()
})

test("takes back the prediction of a message that fails", async ({ client }) => {
  const count = client.watch(Shelf, "a", "count", { predict: { Fumble: (count) => count + 1 } })
  await until(count, "Live")
  const fumble = client.actor(Shelf, "a").Fumble()
  expect(count.get().value).toBe(1)
  await expect(fumble).rejects.toMatchObject({ _tag: "Refused" })
  expect(count.get().value).toBe(0)
})

test("confirms a snapshot from the server, and keeps its objects", async ({ client, run }) => {
  await client.actor(Shelf, "a").Add(book(1))
  const initial = await run(Actors.snapshot(Shelf, "a", "books"))
  const books = client.watch(Shelf, "a", "books", { initial })
  expect(books.get()).toMatchObject({ _tag: "Stale", value: [book(1)] })
  expect((await until(books, "Live")).value).toBe(initial.value)
  await client.actor(Shelf, "a").Add(book(2))
  expect(books.get().value![0]).toBe(initial.value[0])
})

test("fails while the server cannot compute the view, and for good once the watch is revoked", async (made) => {
  const { client, run } = made
  const count = client.watch(Shelf, "a", "count")
  // The view gives no integer for three books.
  for (const name of [1, 2, 3]) await client.actor(Shelf, "a").Add(book(name))
  expect(await until(count, "Failed")).toMatchObject({ error: { _tag: "ServerDefect" } })
  await client.actor(Shelf, "a").Add(book(4))
  expect((await until(count, "Live")).value).toBe(4)
  await run(Hub.revoke(Shelf, "a", { reason: "Closed." }))
  expect(await until(count, "Failed")).toMatchObject({ error: { _tag: "WatchRevoked", reason: "Closed." } })
})

test("skips a prediction that changes its value in place, and keeps the value right", async ({ client }) => {
  const Add = (books: Books, added: Books[number]) => ((books as Array<unknown>).push(added), books)
  const books = client.watch(Shelf, "a", "books", { predict: { Add } })
  await until(books, "Live")
  for (const index of [1, 2, 3]) await client.actor(Shelf, "a").Add(book(index))
  expect(books.get().value).toEqual([book(1), book(2), book(3)])
})

test("does not let such a prediction change a rendered value either", async ({ client, run }) => {
  const Add = (books: Books, added: Books[number]) => ((books as Array<unknown>).push(added), books)
  await client.actor(Shelf, "a").Add(book(1))
  const initial = JSON.parse(JSON.stringify(await run(Actors.snapshot(Shelf, "a", "books"))))
  const books = client.watch(Shelf, "a", "books", { predict: { Add }, initial })
  await until(books, "Live")
  await client.actor(Shelf, "a").Add(book(2))
  expect(books.get().value).toEqual([book(1), book(2)])
})
