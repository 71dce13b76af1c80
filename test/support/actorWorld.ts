import { Clock, Context, Effect, Exit, Fiber, Layer, Schema, Scope } from "effect"
import { TestClock } from "effect/testing"
import { Actor, Call, Topic } from "weft"
import { Actors, ActorStore, type Self } from "weft/actors"
import { Hub } from "weft/hub"
import { hostOf, type Store, StoreKey } from "#actors"
import { withLogs } from "./logs.ts"

export class Refused extends Schema.TaggedError<Refused>()("Refused", {}) {}
export const Notes = Topic.make("notes", { event: Schema.String })
const Text = Schema.Struct({ text: Schema.String })
const Texts = Schema.Array(Schema.String)

/** Its state is a list. `Add` runs the test's script for that text, if there is one, and then appends it. */
export const List = Actor.make("List", {
  Add: Call.make({ input: Text, output: Texts, error: Refused }),
  Read: Call.make({ output: Texts }),
  Delete: Call.make()
})

export type Script = (self: Self<typeof List, ReadonlyArray<string>, unknown>) => Effect.Effect<unknown, any, any>
type Settings = Partial<Actors.Definition<any, never, any, Scope.Scope>>

/** Lets every fiber run that can without the time moving. */
export const settle = Effect.forEach(Array.from({ length: 40 }), () => Effect.yieldNow, { discard: true })

/** Moves the time, in steps so that what one timer starts can set the next. */
export const pass = Effect.fnUntraced(function* (millis: number, steps = 1) {
  yield* settle
  for (let step = 0; step < steps; step++) yield* Effect.andThen(TestClock.adjust(millis / steps), settle)
})

export const begin = <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.forkChild(effect, { startImmediately: true })

/** The tag and reason of the failure, as in `TurnFailed timeout`. */
export const failure = <R>(effect: Effect.Effect<unknown, { _tag: string; reason?: string }, R>) =>
  Effect.map(Effect.flip(effect), ({ _tag, reason }) => (reason === undefined ? _tag : `${_tag} ${reason}`))

const makeWorld = Effect.gen(function* () {
  const shared = yield* Layer.build(Layer.merge(Hub.layerMemory, ActorStore.layerMemory))
  const store = Context.get(shared, ActorStore.ActorStore)[StoreKey]
  const testClock = yield* Clock.Clock
  const scripts: Record<string, Script> = {}
  const running: Array<Effect.Effect<void>> = []

  /** A runtime of its own over the one store. A test may replace the methods of its `store` at any time. */
  const node = Effect.fnUntraced(function* (settings: Settings = {}, faults: Partial<Store> = {}) {
    const own: { -readonly [Name in keyof Store]: Store[Name] } = {
      shared: false,
      load: store.load.bind(store),
      findOnce: store.findOnce.bind(store),
      commit: store.commit.bind(store),
      wakes: store.wakes.bind(store),
      list: store.list.bind(store),
      entries: store.entries,
      ...faults
    }
    let sleepers = 0
    let stepped = 0
    const counting: Pick<Clock.Clock, "sleep" | "currentTimeMillisUnsafe"> = {
      currentTimeMillisUnsafe: () => testClock.currentTimeMillisUnsafe() + stepped,
      sleep: (duration) =>
        Effect.suspend(() => {
          sleepers++
          return Effect.ensuring(
            testClock.sleep(duration),
            Effect.sync(() => sleepers--)
          )
        })
    }
    const clock: Clock.Clock = Object.assign(Object.create(testClock), counting)
    const services = shared.pipe(
      Context.add(ActorStore.ActorStore, { [StoreKey]: own }),
      Context.add(Clock.Clock, clock)
    )
    const scope = yield* Scope.make()
    const stop = Scope.close(scope, Exit.void)
    running.push(stop)
    const start = <A>(layer: Layer.Layer<A, never, any>) =>
      Effect.provide(Layer.buildWithScope(layer, scope), services) as Effect.Effect<Context.Context<A>>
    const context = yield* start(
      Actors.layer(List, {
        state: Texts,
        initial: () => [],
        ...(settings as {}),
        on: {
          Add: Effect.fnUntraced(function* ({ text }, self) {
            if (text in scripts) yield* scripts[text](self)
            yield* self.set([...self.state, text])
            return self.state
          }),
          Read: (_, self) => Effect.succeed(self.state),
          Delete: (_, self) => self.delete
        }
      })
    )
    const host = Context.get(context, hostOf("List"))
    return {
      store: own,
      context,
      start,
      stop,
      awake: () => host.awakeCount,
      sleepers: () => sleepers,
      /** Moves this node's date, and not its monotonic time. */
      stepDate: (millis: number) => void (stepped += millis),
      add: (text: string, options: { key?: string; once?: string; caller?: { id: string } } = {}) =>
        Effect.provide(Actors.ask(List, options.key ?? "a").Add({ text }, options), context),
      read: (key = "a") => Effect.provide(Actors.ask(List, key).Read(), context),
      remove: Effect.provide(Actors.ask(List, "a").Delete(), context)
    }
  })

  // A test that fails may leave a turn running, whose deadline only moving the time can reach.
  yield* Effect.addFinalizer(
    Effect.fnUntraced(function* () {
      const stopping = yield* begin(Effect.all(running, { concurrency: "unbounded" }))
      if (stopping.pollUnsafe() === undefined) yield* pass(6000, 6)
      yield* Fiber.join(stopping)
    })
  )
  const history = Effect.provide(Hub.history(Notes, "a", { last: 100 }), shared)
  return {
    node,
    scripts,
    store,
    row: (key = "a") => store.load({ type: "List", key }),
    notes: Effect.map(history, ({ events }) =>
      events.map((event) => (event._tag === "Event" ? event.value : event._tag))
    )
  }
})

type World = Effect.Success<typeof makeWorld> & { logged: () => string }

/** The body of a test, with one hub, one store in memory and as many nodes as it starts. */
export const inWorld = (body: (world: World) => Generator<Effect.Effect<unknown, unknown, Scope.Scope>>) => () =>
  withLogs((logs) => {
    const logged = () => logs.map(({ text, cause }) => `${text} ${cause}`).join("\n")
    return Effect.scoped(Effect.flatMap(makeWorld, (world) => Effect.gen(() => body({ ...world, logged }))))
  })
