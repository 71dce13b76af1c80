import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const prelude = `
import type * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { Actor, Call, Contract } from "weft"
import { type Client, type PromiseClient, type ViewState, type WatchOptions } from "weft/client"

type Same<X, Y> = (<T>() => T extends X ? 1 : 2) extends <T>() => T extends Y ? 1 : 2 ? true : false
declare const typeOf: <X>(value: X) => { is: <Y>(...mismatch: Same<X, Y> extends true ? [] : [X]) => void }

const Add = Call.make({ input: Schema.Struct({ title: Schema.String }) })
const views = { titles: Schema.Array(Schema.String), count: Schema.Number, secret: Schema.Array(Schema.String) }
const Board = Actor.make("Board", { Add, Clear: Call.make(), Purge: Call.make() }, { views })
const Plain = Actor.make("Plain", { Add })
const App = Contract.make("app", {
  actors: [Actor.expose(Board, ["Add", "Clear"], { views: ["titles", "count"] }), Actor.expose(Plain, ["Add"])]
})
type Titles = ReadonlyArray<string>
declare const effects: Client.Client<typeof App>
declare const promises: PromiseClient.PromiseClient<typeof App>
`

const right = `
const store = promises.watch(Board, "k", "titles", {
  predict: { Add: (titles, { title }) => [...titles, title], Clear: () => [] },
  initial: { epoch: "e", revision: 1, value: [] },
  signal: AbortSignal.abort()
})
typeOf(store.get()).is<ViewState<Titles>>()
typeOf(store.get().value).is<Titles | undefined>()
for await (const state of store) if (state._tag === "Live") typeOf(state.value).is<Titles>()
const shared: WatchOptions<Titles, { Add: { title: string } }> = { predict: { Add: (titles) => titles } }
effects.watch(Board, "k", "titles", shared)
const count = effects.watch(Board, "k", "count", { predict: { Add: (count) => count + 1, Clear: () => 0 } })
typeOf(count).is<Effect.Effect<Client.ViewStore<number>, never, Scope.Scope>>()
`

/** Each wrong use, and what its one error must mention. */
const wrong = [
  [`watch(Board, "k", "secret")`, `"secret"`],
  [`watch(Board, "k", "secret", { predict: { Add: (titles, { title }) => [...titles, title] } })`, `"secret"`],
  [`watch(Board, "k", "titels", { predict: { Add: (titles) => titles.slice(1) } })`, `"titels"`],
  [`watch(Plain, "k", "titles")`, `"titles"`],
  [`watch(Board, "k", "titles", { predict: { Purge: () => [] } })`, `"Purge"`],
  [`watch(Board, "k", "titles", { predict: { Ad: (titles, { title }) => [...titles, title] } })`, `"Ad"`],
  [`watch(Board, "k", "titles", { predict: { Add: (titles) => titles.length } })`, "'number'"],
  [`watch(Board, "k", "titles", { predict: { Add: (titles, input) => [...titles, input.name] } })`, "'name'"],
  [`watch(Board, "k", "count", { initial: { epoch: "e", revision: 1, value: "1" } })`, "'string'"]
].flatMap(([use, mention]) => ["effects", "promises"].map((client) => ({ use: `${client}.${use}`, mention })))

it("types a view's store from the contract, and gives one error for each wrong use", () => {
  const sources = [right, ...wrong.map(({ use }) => use)].map((source) => prelude + source)
  const [errors, ...rest] = compile(sources, { types: [], lib: ["lib.esnext.d.ts", "lib.dom.d.ts"] })
  expect(errors).toEqual([])
  for (const [index, { use, mention }] of wrong.entries()) {
    expect.soft(rest[index], use).toEqual([expect.stringContaining(mention)])
  }
})
