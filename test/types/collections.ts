// Each case differs from a correct program with collections by one mistake. One compiler run checks them all.
import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const correct = `
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actor, Call } from "weft"
import { Actors, ActorStore, type Collection, type Self, type StoreError, type WithCollections } from "weft/actors"
import { Hub } from "weft/hub"

const Line = Schema.Struct({ text: Schema.String, at: Schema.Date })
type Line = typeof Line.Type
const Room = Actor.make("Room", {
  Post: Call.make({ input: Line }),
  Older: Call.make({ input: Schema.Struct({ before: Schema.Int }), output: Schema.Array(Line) })
})
const Game = Actor.make("Game", { Move: Call.make({ output: Schema.Number }) })

const count = (self: Self<typeof Room, number>) => self.set(self.state + 1)
const forget = (lines: Collection<Line>) => lines.delete(0)
const tag = (self: Self<typeof Room, number> & WithCollections<{ tags: ReadonlyArray<string> }>) =>
  self.collections.tags.set("all", [self.key])

const RoomLive = Actors.layer(Room, {
  state: Schema.Number,
  initial: () => 0,
  collections: {
    lines: Line,
    tags: { entry: Schema.Array(Schema.String), version: 2, upgrades: { 1: (one: string) => [one] } }
  },
  messages: { Post: { downgrades: { 2: (line: { body: string }) => ({ text: line.body }) } } },
  on: {
    Post: Effect.fnUntraced(function* (line, self) {
      yield* self.collections.lines.set(self.state, line)
      const tags = yield* self.collections.tags.get("all")
      yield* Effect.log(tags?.length)
      yield* Effect.all([count(self), forget(self.collections.lines), tag(self)])
    }),
    Older: ({ before }, self) =>
      Effect.map(self.collections.lines.range({ before, limit: 50, reverse: true }), (page) => page.map((it) => it.value))
  }
})

export const WithWake = Actors.layer(Game, {
  state: Schema.Number,
  initial: () => 0,
  wake: ({ key }) => Effect.succeed({ key }),
  on: { Move: (_, self) => Effect.map(self.collections.scores.get(self.resources.key), (score) => score ?? 0) },
  collections: { scores: Schema.Number }
})

// Programs without collections name these types with fewer arguments, and may make a Self of their own.
type On = Actors.Handlers<typeof Game, number>
const on: On = { Move: (_, self) => Effect.succeed(self.state) }
declare const fake: Pick<Self<typeof Game, number>, "key" | "caller" | "state" | "resources" | "alarms" | "set" |
  "delete" | "publish" | "tell" | "ask" | "setAlarm" | "cancelAlarm">
export const tried = on.Move(undefined, fake)
const definition: Actors.Definition<number, On, unknown, never> = { state: Schema.Number, initial: () => 0, on }
type Plain = Layer.Layer<Actors.Hosted<"Game">, never, ActorStore.ActorStore | Hub.Hub>
export const Named: Plain = Actors.layer(Game, definition)
export const Explicit: Plain = Actors.layer<typeof Game, number, unknown, never, On>(Game, definition)

const live = Layer.provide(RoomLive, [Hub.layerMemory, ActorStore.layerMemory])
export const typed: Layer.Layer<Actors.Hosted<"Room">, StoreError> = live
export const keys: Promise<Array<string>> = Effect.runPromise(Effect.provide(Actors.list(Room, { prefix: "a" }), live))
`

const mistakes: Array<[name: string, from: string | RegExp, to: string, says: string | RegExp]> = [
  ["a misspelt collection", "self.collections.lines)", "self.collections.lnes)", "Property 'lnes' does not exist"],
  ["a wrong value", "set(self.state, line)", "set(self.state, { text: line.text })", "Property 'at' is missing"],
  ["a wrong key", "set(self.state, line)", "set(line.at, line)", "'Date' is not assignable"],
  ["a value that may be absent", "tags?.length", "tags.length", "'tags' is possibly 'undefined'"],
  ["a wrong option of a range", "reverse: true", "descending: true", "'descending' does not exist"],
  ["entries taken for values", "(it) => it.value", "(it) => it", /'Entry<.*missing.*text, at/s],
  ["a misspelt setting", "version: 2", "verison: 2", "'verison' does not exist"],
  ["versions of a misspelt message", "messages: { Post", "messages: { Pots", "'Pots' does not exist"],
  ["a misspelt downgrades", "downgrades:", "downgrade:", "'downgrade' does not exist"],
  ["a value that is no schema", "lines: Line,", "lines: Line, other: 1,", "'number' is not assignable"],
  ["a wrong output", "score ?? 0", 'score ?? "none"', "is not assignable to type 'number'"],
  [
    "collections that are not declared",
    "Effect.succeed(self.state) }",
    "Effect.as(forget(self.collections.lines), 1) }",
    "'collections' does not exist"
  ],
  [
    "a failure to start that is overlooked",
    '"Room">, StoreError>',
    '"Room">, StoreError & never>',
    "'StoreError' is not"
  ],
  ["a list of an actor with no layer", "Actors.list(Room", "Actors.list(Game", `'Hosted<"Game">' is not assignable`]
]

const messages = compile([correct, ...mistakes.map(([, from, to]) => correct.replace(from, to))])

it("collections compile without annotations, and programs without them need no new type arguments", () => {
  expect(messages[0]).toEqual([])
})

it.each(mistakes.map(([name, , , says], index) => ({ name, says, index })))(
  "with collections, $name fails to compile, with one message",
  ({ says, index }) => {
    expect(messages[index + 1]).toEqual([expect.stringMatching(says)])
  }
)
