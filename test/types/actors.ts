// Each case differs from a correct program by one mistake. One compiler run checks them all.
import { expect, it } from "vitest"
import { compile } from "./compile.ts"

const correct = `
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { Actor, Call, Topic } from "weft"
import { Actors, ActorStore } from "weft/actors"
import { Hub } from "weft/hub"

class Muted extends Schema.TaggedError<Muted>()("Muted", {}) {}
class Banned extends Schema.TaggedError<Banned>()("Banned", {}) {}
class Archive extends Context.Service<Archive, { size: number }>()("Archive") {}
class Engine extends Context.Service<Engine, { speed: number }>()("Engine") {}

const Line = Schema.Struct({ text: Schema.String, number: Schema.Number })
const Lines = Topic.make("lines", { event: Line })
const Room = Actor.make("Room", {
  Post: Call.make({ input: Schema.Struct({ text: Schema.String }), output: Line, error: Muted }),
  Count: Call.make({ output: Schema.Number })
})
const Game = Actor.make("Game", { Move: Call.make({ output: Schema.Number }) })

const RoomLive = Actors.layer(Room, {
  state: Schema.Struct({ posted: Schema.Number }),
  initial: () => ({ posted: 0 }),
  on: {
    Post: Effect.fnUntraced(function* (draft, self) {
      if (self.caller === undefined) return yield* new Muted()
      const line = { ...draft, number: self.state.posted + (yield* Archive).size }
      yield* self.set({ posted: line.number })
      yield* self.publish(Lines, self.key, line)
      return line
    }),
    Count: (_, self) => Effect.succeed(self.state.posted)
  }
})

const start = Effect.fnUntraced(function* ({ key }: { key: string }) {
  yield* Effect.addFinalizer(() => Effect.log(key))
  return yield* Engine
})

export const Inline = Actors.layer(Game, {
  state: Schema.Number,
  initial: () => 0,
  wake: () => Effect.succeed(1),
  on: { Move: (_, self) => Effect.succeed(self.resources) }
})

export const WithParameter = Actors.layer(Game, {
  state: Schema.Number,
  initial: () => 0,
  wake: ({ key }) => Effect.succeed({ key }),
  on: { Move: (_, self) => Effect.succeed(self.resources.key.length) }
})

export const Unused = Actors.layer(Game, {
  state: Schema.Number,
  initial: () => 0,
  wake: Effect.fnUntraced(function* ({ key, state }) {
    return key.length + state + (yield* Engine).speed
  }),
  on: {
    Move: Effect.fnUntraced(function* (_, self) {
      yield* self.set(self.state + 1)
      return self.state
    })
  }
})

const apart = { Move: (_, self) => Effect.succeed(self.resources) } satisfies Actors.Handlers<typeof Game, number, number>
export const Apart = Actors.layer(Game, { state: Schema.Number, initial: () => 0, on: apart, wake: ({ state }) => Effect.succeed(state) })

export const generic = <A extends Actor.Any, Resources, R>(
  actor: A,
  wake: () => Effect.Effect<Resources, never, R>,
  on: Actors.Handlers<A, number, Resources>
) => Actors.layer(actor, { state: Schema.Number, initial: () => 0, wake, on })

const GameLive = Actors.layer(Game, {
  state: Schema.Number,
  initial: () => 0,
  wake: start,
  on: {
    Move: Effect.fnUntraced(function* (_, self) {
      yield* self.tell(Room, self.key).Post({ text: "moved" })
      yield* Actors.tell(Game, "other").Move()
      yield* self.setAlarm("next", "1 second").Move()
      return self.resources.speed + (yield* self.ask(Room, self.key).Count())
    })
  }
})

const live = Layer.merge(RoomLive, GameLive).pipe(
  Layer.provide(Layer.succeed(Archive, { size: 1 })),
  Layer.provide(Layer.succeed(Engine, { speed: 1 })),
  Layer.provide(ActorStore.layerMemory),
  Layer.provide(Hub.layerMemory)
)
export const moved: Promise<number> = Effect.runPromise(Effect.provide(Actors.ask(Game, "a").Move(), live))
`

const mistakes: Array<[name: string, from: string | RegExp, to: string, says: string | RegExp]> = [
  ["a missing handler", /Count: \(_, self.*/, "", "Property 'Count' is missing"],
  ["a wrong output", "succeed(self.state.posted)", "succeed(self.key)", "'string' is not assignable to type 'number'"],
  ["a wrong output of a generator", "return line", "return draft", "Property 'number' is missing"],
  ["an undeclared error", "new Muted()", "new Banned()", /'Banned' is not assignable/],
  ["a wrong state", "posted: line.number", "posted: line.text", "'string' is not assignable to type 'number'"],
  ["a wrong initial state", "initial: () => 0", 'initial: () => "0"', "'string' is not assignable to type 'number'"],
  ["a wrong event", "self.key, line)", "self.key, draft)", "Property 'number' is missing"],
  ["a wrong tell", 'text: "moved"', "text: 1", "'number' is not assignable to type 'string'"],
  [
    "an alarm with another's message",
    "Effect.succeed(self.resources)",
    'self.setAlarm("x", 1).Count()',
    "Property 'Count' does not exist"
  ],
  ["a resource that wake does not give", "resources.speed", "resources.size", "Property 'size' does not exist"],
  ["resources with no wake", "(yield* Archive).size", "self.resources.size", "'self.resources' is of type 'unknown'"],
  [
    "wake below a use of its resources",
    /(wake: \(\{ key \}\) .*)\n(.*)/,
    "$2,\n$1",
    "For self.resources, write wake above on"
  ],
  ["a handler's missing service", /Layer.provide.Layer.succeed.Archive.*/, "", "'Archive' is not assignable"],
  ["a missing service of wake", /Layer.provide.Layer.succeed.Engine.*/, "", "'Engine' is not assignable"],
  ["a missing store", "Layer.provide(ActorStore.layerMemory),", "", "'ActorStore' is not assignable"],
  [
    "an ask of an actor with no layer",
    "Layer.merge(RoomLive, GameLive)",
    "RoomLive",
    `'Hosted<"Game">' is not assignable`
  ]
]

const sources = [correct, ...mistakes.map(([, from, to]) => correct.replace(from, to))]
const messages = compile(sources)

it("actors compile without annotations, with and without wake", () => {
  expect(messages[0]).toEqual([])
})

it.each(mistakes.map(([name, , , says], index) => ({ name, says, index })))(
  "$name fails to compile, with one message that names the culprit",
  ({ says, index }) => {
    expect(messages[index + 1]).toEqual([expect.stringMatching(says)])
  }
)
