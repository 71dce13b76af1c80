import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const prelude = `
import * as Schema from "effect/Schema"
import { Actor, Call, Contract, Topic } from "weft"
import type { ClientError, PromiseClient } from "weft/client"
import type { Server } from "weft/server"
import {
  createClient, type Dehydrated, loadView, type ReactClient, useCall, useClient, usePresence, useSuspenseView, useTopic,
  useView
} from "weft/react"

type Same<X, Y> = (<T>() => T extends X ? 1 : 2) extends <T>() => T extends Y ? 1 : 2 ? true : false
declare const typeOf: <X>(value: X) => { is: <Y>(...mismatch: Same<X, Y> extends true ? [] : [X]) => void }

class Full extends Schema.TaggedError<Full>()("Full", {}) {}
const Add = Call.make({ input: Schema.Struct({ title: Schema.String }), output: Schema.Number, error: Full })
const views = { titles: Schema.Array(Schema.String), count: Schema.Number, secret: Schema.Array(Schema.String) }
const Board = Actor.make("Board", { Add, Clear: Call.make(), Purge: Call.make() }, { views })
const Lines = Topic.make("lines", { event: Schema.String })
const Other = Topic.make("other", { event: Schema.String })
const Cursors = Topic.make("cursors", {
  presenceInput: Schema.Struct({ x: Schema.Number }),
  presence: Schema.Struct({ name: Schema.String })
})
const App = Contract.make("app", {
  calls: { Save: Add, Tail: Call.stream({ output: Schema.String }) },
  topics: [Lines, Cursors],
  actors: [Actor.expose(Board, ["Add", "Clear"], { views: ["titles", "count"] })]
})
type Titles = ReadonlyArray<string>
const lean = createClient(App, { url: "/app" })
declare const full: PromiseClient.PromiseClient<typeof App>
declare const counted: Dehydrated<number>
`

const right = (client: string) => `
const predicted = useView(${client}, Board, undefined, "titles", {
  predict: { Add: (titles, { title }) => [...titles, title], Clear: () => [] }
})
typeOf(predicted.value).is<Titles | undefined>()
if (predicted._tag === "Live") typeOf(predicted.value).is<Titles>()
const selected = useView(${client}, Board, "k", "titles", { select: (titles) => titles.length, predict: { Clear: () => [] } })
typeOf(selected.value).is<number | undefined>()
typeOf(useSuspenseView(${client}, Board, "k", "count", { initial: counted }).value).is<number>()

const save = useCall(${client}, "Save")
typeOf(save.error).is<Full | ClientError | undefined>()
const outcome = await useCall(${client}, Board, "k", "Add").run({ title: "a" }, { once: "1" })
if (outcome._tag === "Success") typeOf(outcome.value).is<number>()
else typeOf(outcome.error).is<Full | ClientError>()
useCall(${client}, Board, null, "Clear").run()

typeOf(useTopic(${client}, Lines, "k", { onEvent: ({ value }) => typeOf(value).is<string>() }).events[0].value).is<string>()
const presence = usePresence(${client}, Cursors, "k", { initial: { x: 0 } })
presence.set({ x: 1 })
typeOf(presence.people[0].value.name).is<string>()

typeOf(useClient(App, undefined, { url: "/app" })).is<ReactClient<typeof App>>()
const either: ReactClient<typeof App> = ${client}
declare const local: Server.LocalPromiseClient<typeof App>
typeOf(await loadView(local, Board, "k", "titles")).is<Dehydrated<Titles>>()
`

/** Each wrong use, and what its one error must mention. */
const wrong = [
  [`useView(client, Board, "k", "secret")`, `"secret"`],
  [`useView(client, Board, "k", "titels", { select: (titles) => titles.length })`, `"titels"`],
  [`useView(client, Board, "k", "titles", { select: (titles) => titles.size })`, "'size'"],
  [`useView(client, Board, "k", "titles", { predict: { Ad: (titles, { title }) => [...titles, title] } })`, `"Ad"`],
  [`useView(client, Board, "k", "titles", { predict: { Add: (titles) => titles.length } })`, "'number'"],
  [`useView(client, Board, "k", "titles", { initial: counted })`, "Dehydrated<number>"],
  [`useView(client, Board, "k", "count", { initial: { epoch: "e", revision: 1, value: 1 } })`, "Dehydrated"],
  [`useSuspenseView(client, Board, undefined, "titles")`, "'undefined'"],
  [`useCall(client, "Sav").run({ title: "a" })`, `"Sav"`],
  [`useCall(client, "Tail")`, `"Tail"`],
  [`useCall(client, "Save").run({ title: 1 })`, "'number'"],
  [`useCall(client, Board, "k", "Purge")`, `"Purge"`],
  [`useCall(client, Board, "k", "Ad").run({ title: "a" })`, `"Ad"`],
  [`useTopic(client, Other, "k")`, `"other"`],
  [`usePresence(client, Cursors, "k").set({ name: "Ada" })`, "'name'"],
  [`loadView({ url: "/app" }, Board, "k", "titels")`, `"titels"`]
].flatMap(([use, mention]) => ["lean", "full"].map((client) => ({ use: use.replace("client", client), mention })))

it("types the hooks from the contract, with either client, and gives one error for each wrong use", () => {
  const sources = [right("lean"), right("full"), ...wrong.map(({ use }) => use)].map((source) => prelude + source)
  const [lean, full, ...rest] = compile(sources, { lib: ["lib.esnext.d.ts", "lib.dom.d.ts"] })
  expect([...lean, ...full]).toEqual([])
  for (const [index, { use, mention }] of wrong.entries()) {
    expect.soft(rest[index], use).toEqual([expect.stringContaining(mention)])
  }
})
