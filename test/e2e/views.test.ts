// A view and a prediction as a user meets them: through weft/testing, and in a browser.
import { expect, it } from "@effect/vitest"
import { Deferred, Effect, Fiber, Layer, Schema, Stream } from "effect"
import { Actor, Call, Contract } from "weft"
import { Actors, ActorStore } from "weft/actors"
import type { Client } from "weft/client"
import { Hub } from "weft/hub"
import { Route } from "weft/server"
import { TestClient } from "weft/testing"
import { sharedBrowser } from "../support/browser.ts"
import { bundle } from "../support/bundle.ts"
import { scratchFolder } from "../support/scratch.ts"
import { startServer } from "../support/server.ts"

const folder = scratchFolder("views")
const newPage = sharedBrowser()

class Rude extends Schema.TaggedError<Rude>()("Rude", {}) {}

const Words = Schema.Array(Schema.String)
const Say = Call.make({ input: Schema.Struct({ word: Schema.String }), error: Rude })
const Wall = Actor.make("Wall", { Say }, { views: { words: Words } })
const App = Contract.make("app", { actors: [Actor.expose(Wall, ["Say"], { views: ["words"] })] })
const route = Route.contract("/live", App, { actors: { Wall: "public" } })

/** A wall that stores words in capitals, so that a commit differs from its prediction. Its turns wait for `gate`. */
const walls = (gate: Effect.Effect<void> = Effect.void) =>
  Actors.layer(Wall, {
    state: Words,
    initial: () => [],
    on: {
      Say: ({ word }, self) =>
        Effect.andThen(gate, word === "rude" ? Effect.fail(new Rude()) : self.set([...self.state, word.toUpperCase()]))
    },
    views: { words: (words) => words }
  }).pipe(Layer.provideMerge([Hub.layerMemory, ActorStore.layerMemory]))

const shows = (store: Client.ViewStore<ReadonlyArray<string>>, text: string) =>
  Stream.runDrain(Stream.takeUntil(store.states, ({ _tag, value }) => `${_tag} ${value?.join(" ")}` === text))

it.effect("a test client shows a prediction while it is offline, and the commit once it is back", () =>
  Effect.gen(function* () {
    const [ada, bo] = [yield* TestClient.make(App, route), yield* TestClient.make(App, route)]
    const mine = yield* ada.watch(Wall, "w", "words", { predict: { Say: (words, { word }) => [...words, word] } })
    const theirs = yield* bo.watch(Wall, "w", "words")
    yield* shows(mine, "Live ")

    yield* ada.drop
    const saying = yield* Effect.forkChild(ada.actor(Wall, "w").Say({ word: "hello" }))
    yield* bo.actor(Wall, "w").Say({ word: "first" })
    yield* shows(mine, "Stale hello")
    yield* ada.restore
    yield* Fiber.join(saying)
    expect(mine.get()).toMatchObject({ _tag: "Live", value: ["FIRST", "HELLO"] })
    yield* shows(theirs, "Live FIRST HELLO")

    const seen: Array<string | undefined> = []
    mine.subscribe(({ value }) => seen.push(value?.join(" ")))
    expect(yield* Effect.flip(ada.actor(Wall, "w").Say({ word: "rude" }))).toEqual(new Rude())
    expect(seen).toEqual(["FIRST HELLO", "FIRST HELLO rude", "FIRST HELLO"])
  }).pipe(Effect.provide(walls()))
)

const script = `
import * as Schema from "effect/Schema"
import { Actor, Call, Contract } from "weft"
import { PromiseClient } from "weft/client"
class Rude extends Schema.TaggedError()("Rude", {}) {}
const Say = Call.make({ input: Schema.Struct({ word: Schema.String }), error: Rude })
const Wall = Actor.make("Wall", { Say }, { views: { words: Schema.Array(Schema.String) } })
const App = Contract.make("app", { actors: [Actor.expose(Wall, ["Say"], { views: ["words"] })] })
const client = PromiseClient.make(App, { url: "/live" })
const store = client.watch(Wall, "w", "words", { predict: { Say: (words, { word }) => [...words, word] } })
store.subscribe(({ _tag, value = [] }) => (document.body.textContent = [_tag, ...value].join(" ")))
window.say = (word) => void client.actor(Wall, "w").Say({ word }).catch(({ _tag }) => (document.title = _tag))`

it.live("in Chromium, a page shows predictions, takes a refused one back, and follows other writers", (context) => {
  const gate = Deferred.makeUnsafe<void>()
  return Effect.gen(function* () {
    const { code } = yield* Effect.promise(() => bundle(folder, script))
    const { port } = yield* startServer({
      routes: [route],
      http: ({ url }, response) =>
        url === "/main.js"
          ? response.setHeader("content-type", "text/javascript").end(code)
          : response.setHeader("content-type", "text/html").end('<script type="module" src="/main.js"></script>')
    })
    const page = yield* Effect.promise(() => newPage(context))
    const reads = (text: string) => Effect.promise(() => expect.poll(() => page.textContent("body")).toBe(text))
    yield* Effect.promise(() => page.goto(`http://127.0.0.1:${port}/`))
    yield* reads("Live")
    yield* Effect.promise(() => page.evaluate('["one", "rude", "two"].forEach((word) => say(word))'))
    yield* reads("Live one rude two")
    yield* Deferred.succeed(gate, undefined)
    yield* reads("Live ONE TWO")
    expect(yield* Effect.promise(() => page.title())).toBe("Rude")
    yield* Actors.ask(Wall, "w").Say({ word: "three" })
    yield* reads("Live ONE TWO THREE")
  }).pipe(Effect.scoped, Effect.provide(walls(Deferred.await(gate))))
})
