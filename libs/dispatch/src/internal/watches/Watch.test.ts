// What a watch does when other requests of its connection overlap with it.
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Layer } from "effect"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"
import { connect, request } from "../../../../../test/support/memoryLink.ts"
import { book, makeShelves, Shelf, Shelves } from "../../../../../test/support/shelf.ts"

const test = <Yielded extends Effect.Effect<unknown, unknown, unknown>>(
  name: string,
  body: () => Generator<Yielded, void, never>
) =>
  it.effect(name, () => {
    const services = Layer.provideMerge(makeShelves().layer, [Hub.layerMemory, ActorStore.layerMemory])
    return Effect.provide(Effect.scoped(Effect.gen(body)), services) as Effect.Effect<void, unknown>
  })

const watch = request("w", "rpc.watch", { actor: "Shelf", key: "a", view: "books" })
const add = (id: number) => request(id, "Shelf.Add", { key: "a", input: book(id) })
const hello = (token: string) => request(token, "rpc.hello", { token })
const shelf = Actors.ask(Shelf, "a")

type Viewer = { readonly user: string }

/** Each token is a role, which sees its own books. The rule's verdict on a role waits until the test gives it. */
const signIn = Effect.fnUntraced(function* () {
  const verdicts = Object.fromEntries(["red", "blue"].map((role) => [role, Deferred.makeUnsafe<boolean>()]))
  for (const role of Object.keys(verdicts)) yield* shelf.Add(book(role, role))
  const books = {
    audience: ({ user }: Viewer) => user,
    narrow: (all: ReadonlyArray<ReturnType<typeof book>>, role: unknown) => all.filter(({ owner }) => owner === role)
  }
  const peer = yield* connect(Shelves, {
    authenticate: ({ token }: { token: string }) => Effect.succeed({ id: "ada", user: token }),
    actors: { Shelf: { authorize: (_: string, { user }: Viewer) => Deferred.await(verdicts[user]), views: { books } } }
  })
  yield* peer.send(hello("red"))
  /** Gives a verdict, and returns the owners of the books that are then sent. */
  const decide = Effect.fnUntraced(function* (role: string, isAllowed: boolean) {
    yield* Deferred.succeed(verdicts[role], isAllowed)
    return JSON.stringify(yield* peer.read).match(/(?<="owner":")\w+/g) ?? []
  })
  return { peer, decide }
})

test("does not open in the audience of a renewed token that the rule has yet to allow", function* () {
  const { peer, decide } = yield* signIn()
  yield* peer.send(watch, hello("blue"))
  expect(yield* decide("red", true)).toEqual(["red"])
  expect(yield* decide("blue", false)).toEqual([])
})

test("stays in the audience of the newest token when an older token's rule ends later", function* () {
  const { peer, decide } = yield* signIn()
  yield* peer.send(watch, hello("blue"))
  expect(yield* decide("blue", true)).toEqual([])
  expect(yield* decide("red", true)).toEqual(["blue"])
})

test("a watch that came as a notification sends no patch, and does not disturb a commit", function* () {
  const peer = yield* connect(Shelves, { actors: { Shelf: "public" } })
  const other = yield* connect(Shelves, { actors: { Shelf: "public" } })
  yield* peer.send({ ...watch, id: undefined })
  yield* other.send(watch)
  yield* shelf.Add(book(1))
  expect(yield* peer.read).toEqual([])
  expect(yield* other.read).toMatchObject([{ method: "rpc.patch" }])
})

test("answers a batch of messages from a connection that watches their actor", function* () {
  const peer = yield* connect(Shelves, { actors: { Shelf: "public" } })
  yield* peer.send(watch)
  const messages = yield* peer.send([add(1), add(2)])
  expect(messages).toMatchObject([{ method: "rpc.patch" }, { method: "rpc.patch" }, [{ id: 1 }, { id: 2 }]])
})
